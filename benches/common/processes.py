"""Servers and shells of a pcube binary, for the benchmarks."""

import json
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

Process = subprocess.Popen[str]


@contextmanager
def running(*command: object, log: Path | None = None) -> Iterator[Process]:
    """A process that is killed when the block ends."""
    with ExitStack() as stack:
        errors = stack.enter_context(log.open("a")) if log else subprocess.DEVNULL
        words, pipe = [str(word) for word in command], subprocess.PIPE
        process = stack.enter_context(subprocess.Popen(words, stdin=pipe, stdout=pipe, stderr=errors, text=True))
        stack.callback(process.kill)
        yield process


class Shell:
    """A running `pcube sql`."""

    def __init__(self, process: Process) -> None:
        assert process.stdin and process.stdout
        self.input, self.output, self.pid = process.stdin, process.stdout, process.pid

    def attempt(self, sql: str) -> Any:
        self.input.write(sql + ";\n")
        self.input.flush()
        return json.loads(self.output.readline())

    def run(self, sql: str) -> Any:
        frame = self.attempt(sql)
        if "error" in frame:
            raise RuntimeError(f"{sql[:80]}: {frame['error']['message']}")
        return frame


@contextmanager
def shell(pcube: str, *flags: object) -> Iterator[Shell]:
    with running(pcube, "sql", "--format", "json", "--keep-going", *flags) as process:
        yield Shell(process)


def free_addresses(count: int) -> list[str]:
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"127.0.0.1:{server.getsockname()[1]}" for server in servers]


def await_node(pcube: str, address: str) -> None:
    """Returns once the node answers as a member of its cluster."""
    for _ in range(600):
        if subprocess.run([pcube, "cluster", "ping", address], capture_output=True, check=False).returncode == 0:
            return
        time.sleep(0.1)
    raise RuntimeError(f"{address} did not start")
