"""Every frame of a list of queries, with the times that pcube gives them.

The frames go to a file and are parsed afterwards, so that Python takes no core from the queries. A frame's time includes
the making and writing of all those before it.
"""

import json
import subprocess
import tempfile
from typing import Any

Frames = list[Any]


def record(pcube: str, queries: list[str], *flags: object) -> list[Frames]:
    with tempfile.TemporaryFile() as script, tempfile.TemporaryFile() as output:
        script.write("".join(f"{sql};\n" for sql in queries).encode())
        script.seek(0)
        subprocess.run([pcube, "sql", *map(str, flags)], stdin=script, stdout=output, check=True)
        output.seek(0)
        answers: list[Frames] = [[]]
        for frame in map(json.loads, output):
            answers[-1].append(frame)
            if frame["final"]:
                answers.append([])
    return answers[:-1]


def seconds_to(frame: Any) -> float:
    return float(frame["stats"]["elapsed_ms"]) / 1e3
