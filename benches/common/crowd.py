"""Many clients, each of which sends its next query as soon as it has an answer."""

import json
import selectors
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import duckdb

from benches.common.answers import Rows, check_last, timed
from benches.common.peers import fetch
from benches.common.processes import Shell

PATIENCE_SECONDS = 60


@dataclass(frozen=True)
class Run:
    seconds: float
    latencies: list[float]

    def rate(self) -> float:
        return len(self.latencies) / self.seconds

    def p95(self) -> float:
        return statistics.quantiles(self.latencies, n=20)[-1]


def turns(count: int, seconds: float) -> Iterator[int]:
    """The numbers of the queries, in whole passes until the time is up, so that every run has the same mix."""
    end = time.perf_counter() + seconds
    yield from range(count)
    while time.perf_counter() < end:
        yield from range(count)


def crowd_pcube(clients: list[Shell], queries: list[str], truths: list[Rows], seconds: float) -> Run:
    """One thread drives all the clients, and parses nothing until the end, to leave the cores to the servers."""
    sent: dict[Shell, tuple[int, float]] = {}
    answers: list[tuple[int, float, str]] = []
    numbers, start = turns(len(queries), seconds), time.perf_counter()

    def send(client: Shell) -> None:
        if (number := next(numbers, None)) is not None:
            sent[client] = number, time.perf_counter()
            client.input.write(queries[number] + ";\n")
            client.input.flush()

    with selectors.DefaultSelector() as selector:
        for client in clients:
            selector.register(client.output, selectors.EVENT_READ, client)
            send(client)
        while sent:
            if not (ready := selector.select(PATIENCE_SECONDS)):
                raise TimeoutError("no client was answered")
            for key, _ in ready:
                line, (number, since) = key.data.output.readline(), sent.pop(key.data)
                answers.append((number, time.perf_counter() - since, line))
                send(key.data)
    run = Run(time.perf_counter() - start, [latency for _, latency, _ in answers])
    for number, _, line in answers:
        check_last(queries[number], json.loads(line), truths[number])
    return run


def crowd_duckdb(cursors: list[duckdb.DuckDBPyConnection], queries: list[str], seconds: float) -> Run:
    """A thread for each cursor. DuckDB lets go of Python's lock while it works."""
    numbers, lock = turns(len(queries), seconds), threading.Lock()

    def take() -> int | None:
        with lock:
            return next(numbers, None)

    def client(cursor: duckdb.DuckDBPyConnection) -> list[float]:
        return [timed(partial(fetch, cursor, queries[number]))[0] for number in iter(take, None)]

    with ThreadPoolExecutor(len(cursors)) as pool:
        return Run(*timed(lambda: [latency for latencies in pool.map(client, cursors) for latency in latencies]))
