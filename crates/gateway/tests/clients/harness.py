"""Runs the binary that $PCUBE names, on ports that the system picks."""

import json
import os
import signal
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PCUBE = os.environ.get("PCUBE", "pcube")

# The table `trips`, whose rows a test can count for itself.
TRIPS = [(n, n * 7919 % 1000, ("bus", "tram", "ferry")[n % 7 % 3]) for n in range(20_000)]

# A query of `trips` that takes far longer than it does to cancel it.
SLOW_QUERY = "SELECT count(*), {} FROM trips".format(
    ", ".join("sum({})".format("+".join(f"ln(n+{a}.{b}1e0)" for b in range(50))) for a in range(400))
)


@dataclass
class Server:
    process: subprocess.Popen[bytes]
    listen: str
    http: str
    postgres: str

    @property
    def url(self) -> str:
        return f"http://{self.http}"

    @property
    def dsn(self) -> str:
        return f"postgresql://tester@{self.postgres}/pcube"

    def call(self, path: str, body: bytes | None = None) -> str:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(self.url + path, body) as reply:
            return str(reply.read().decode())

    def sql(self, sql: str) -> Any:
        return json.loads(self.call("/v1/query", json.dumps({"sql": sql}).encode())).get("rows")

    def load_trips(self, options: str = "") -> None:
        dimensions = "dimensions = 'n, metres, mode', leaf_rows = 64"
        self.sql(f"CREATE TABLE trips (n INT, metres INT, mode TEXT) WITH ({dimensions}{options})")
        rows = "".join(f"{n},{metres},{mode}\n" for n, metres, mode in TRIPS)
        self.call("/v1/tables/trips/rows", f"n,metres,mode\n{rows}".encode())

    def is_busy(self) -> bool:
        return bool(json.loads(self.call("/v1/queries"))["queries"])

    def cancellations(self) -> int:
        prefix = 'pcube_queries_total{stopped="cancelled"} '
        lines = self.call("/metrics").splitlines()
        return sum(int(line.removeprefix(prefix)) for line in lines if line.startswith(prefix))


@contextmanager
def start(folder: Path, *arguments: str, token: str = "") -> Iterator[Server]:
    """Runs `pcube ARGUMENTS` until the block ends."""
    folder.mkdir(exist_ok=True)
    log = folder / "log"
    command = [PCUBE, *arguments, "--data", str(folder / "data"), "--log-format", "json"]
    for flag in ["--listen"] if arguments[0] == "worker" else ["--listen", "--http", "--postgres"]:
        if flag not in arguments:
            command += [flag, "127.0.0.1:0"]
    with log.open("w") as stderr:
        process = subprocess.Popen(command, stderr=stderr, env={**os.environ, "PCUBE_TOKEN": token})

    def listening() -> list[str]:
        assert process.poll() is None, log.read_text()
        return [line for line in log.read_text().split("\n")[:-1] if '"listening"' in line]

    try:
        eventually(listening)
        ports = json.loads(listening()[0])
        yield Server(process, ports["listen"], ports.get("http"), ports.get("postgres"))
    finally:
        process.send_signal(signal.SIGKILL)
        process.wait()


def eventually(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "what was awaited never happened"
        time.sleep(0.02)
