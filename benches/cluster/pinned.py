"""The throughput of exact queries on one worker pinned to a core, and on two with a core each.

The two clusters take turns, so that a change in the machine's speed falls on both. The coordinator and the clients are
not pinned: with only two cores, they have one to themselves beside one worker, and take from both beside two. The last
row is what the machine gives to processes that share nothing.

    python -m benches.cluster.pinned --scale 10
"""

import hashlib
import os
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

from benches.common.answers import Rows
from benches.common.clusters import Cluster, local_cluster
from benches.common.counters import cpu_seconds
from benches.common.crowd import crowd_pcube
from benches.common.datasets import Table, lineitem, range_queries, shapes
from benches.common.peers import true_answers
from benches.common.processes import Shell, shell
from benches.common.report import arguments, duration, figure, header, row

TURNS = 7


@dataclass(frozen=True)
class Throughput:
    """A rate for each second, and the CPU seconds that one query takes."""

    rate: float
    workers: float
    coordinator: float


def pin_and_load(cluster: Cluster, table: Table, shards: int, cores: list[int]) -> None:
    cluster.load(table, shards, replicas=1)
    # A worker is pinned from its start, since it sizes its pool then.
    cluster.restart(1, core=cores[0])
    for core in cores[1:]:
        cluster.add_worker(core=core)
    cluster.spread()


def measure(
    cluster: Cluster, clients: list[Shell], queries: list[str], truths: list[Rows], seconds: float
) -> Throughput:
    before = [cpu_seconds(node.pid) for node in cluster.nodes]
    run = crowd_pcube(clients, queries, truths, seconds)
    used = (cpu_seconds(node.pid) - start for node, start in zip(cluster.nodes, before))
    coordinator, *workers = (cpu / len(run.latencies) for cpu in used)
    return Throughput(run.rate(), sum(workers), coordinator)


def hashes_a_second(core: int) -> float:
    os.sched_setaffinity(0, {core})
    block, start, count = bytes(1 << 16), time.perf_counter(), 0
    while (spent := time.perf_counter() - start) < 1:
        hashlib.sha256(block).digest()
        count += 1
    return count / spent


def hashing(cores: list[int]) -> float:
    with ProcessPoolExecutor(len(cores)) as pool:
        return sum(pool.map(hashes_a_second, cores))


def show_rates(name: str, turns: list[list[float]], *rest: str) -> None:
    """Medians of the rates on one core and on two, and of each turn's gain."""
    gain = statistics.median(two / one for one, two in turns)
    row(name, *(figure(statistics.median(rates)) for rates in zip(*turns)), f"{gain:.2f}", *rest)


def show(name: str, turns: list[list[Throughput]]) -> None:
    workers = ", ".join(duration(statistics.median(run.workers for run in runs)) for runs in zip(*turns))
    coordinator = duration(statistics.median(two.coordinator for _, two in turns))
    show_rates(name, [[run.rate for run in turn] for turn in turns], workers, coordinator)


def main() -> None:
    parser = arguments(__doc__, queries=200)
    parser.add_argument("--scale", default="1", help="the TPC-H scale factor")
    parser.add_argument("--shards", type=int, default=16)
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=1.5, help="for each cluster's turn")
    options = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        parser.error("this needs two cores")
    table, layouts = lineitem(options.scale), [cores[:1], cores]
    ranges, q1 = range_queries(table, options.queries, options.seed), shapes(table)["TPC-H Q1"]
    *of_ranges, of_q1 = true_answers(table, [*ranges, q1])
    sets = {"Ranges": (ranges, of_ranges), "TPC-H Q1": ([q1] * options.clients, [of_q1] * options.clients)}
    header("Each second", "One worker", "Two", "Gain", "CPU for a query: one worker, both of two", "Coordinator")
    with ExitStack() as stack:
        sides = []
        for layout in layouts:
            cluster = stack.enter_context(local_cluster(options.pcube, 1, 1))
            pin_and_load(cluster, table, options.shards, layout)
            clients = (shell(options.pcube, "--connect", cluster.coordinators) for _ in range(options.clients))
            sides.append((cluster, [stack.enter_context(client) for client in clients]))
        for name, (queries, truths) in sets.items():
            show(name, [[measure(*side, queries, truths, options.seconds) for side in sides] for _ in range(TURNS)])
    show_rates("Hashes of 64 KiB", [list(map(hashing, layouts)) for _ in range(TURNS)], "", "")


if __name__ == "__main__":
    main()
