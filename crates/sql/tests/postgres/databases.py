"""The two databases, each in a folder of its own, and neither on any network."""

import json
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psycopg

Row = list[Any]
Frame = dict[str, Any]


class RefusedError(Exception):
    """A database answered a statement with an error."""


@dataclass(frozen=True)
class Postgres:
    connection: psycopg.Connection[tuple[Any, ...]]

    def rows(self, sql: str) -> list[Row]:
        try:
            cursor = self.connection.execute(sql.encode())
        except (psycopg.DataError, psycopg.ProgrammingError) as error:
            raise RefusedError(str(error)) from error
        return [list(row) for row in cursor.fetchall()] if cursor.description else []


@dataclass(frozen=True)
class Pcube:
    shell: subprocess.Popen[str]

    def frames(self, sql: str) -> list[Frame]:
        assert self.shell.stdin
        assert self.shell.stdout
        self.shell.stdin.write(f"{sql};\n")
        self.shell.stdin.flush()
        frames: list[Frame] = []
        while not frames or not frames[-1]["final"]:
            line = self.shell.stdout.readline()
            if not line:
                raise RuntimeError(f"pcube died on {sql}")
            frames.append(json.loads(line, parse_float=Decimal))
        if "error" in frames[-1]:
            raise RefusedError(frames[-1]["error"]["message"])
        return frames


@contextmanager
def postgres() -> Iterator[Postgres]:
    """A new server that listens on a socket in its own folder. It does not run as root."""
    tools = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3])).parent
    user = "postgres" if os.geteuid() == 0 else None
    with TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(tool: str, *arguments: str) -> None:
            command = [str(tools / tool), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, group=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        # This locale orders text by code point, and knows the case of all letters.
        run("initdb", "--no-sync", "--auth=trust", "--username=test", "--encoding=UTF8", "--locale=C.utf8")
        options = f"-c listen_addresses= -k {folder} -c fsync=off -c jit=off -c timezone=UTC"
        run("pg_ctl", "--wait", "--log", f"{folder}/log", "-o", options, "start")
        try:
            with psycopg.connect(host=folder, user="test", dbname="postgres", autocommit=True) as connection:
                yield Postgres(connection)
        finally:
            run("pg_ctl", "--wait", "--mode=immediate", "stop")


@contextmanager
def pcube(binary: str) -> Iterator[Pcube]:
    with TemporaryDirectory() as folder:
        command = [binary, "sql", "--data", folder, "--format", "frames", "--keep-going"]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, encoding="utf-8") as shell:
            yield Pcube(shell)
