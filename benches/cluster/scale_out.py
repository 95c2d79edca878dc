"""What a range query costs each node as workers and shards are added. One coordinator, and one replica of each shard.

The nodes share this machine's cores, so the table gives CPU time, not latency.

    python -m benches.cluster.scale_out
    python -m benches.cluster.scale_out --scale 0.1 --clusters 1x4 4x4   # workers x shards
"""

import statistics
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

from benches.common.answers import Rows, check_last
from benches.common.clusters import Cluster, local_cluster
from benches.common.counters import cpu_seconds, heap_bytes, traffic
from benches.common.datasets import lineitem, range_queries
from benches.common.frames import record
from benches.common.peers import true_answers
from benches.common.processes import Shell, shell
from benches.common.report import arguments, duration, figure, header, row, size

CLUSTERS = ["1x16", "2x16", "4x16", "8x16", "16x16", "16x64", "16x256", "16x1024"]
PASSES = 3
# Cursors are closed after the answer, and that work belongs to its query.
CLOSING_SECONDS = 0.002
# A whole number of the nodes' regular rounds, which come every 0.4, 0.8 and 2 s.
IDLE_SECONDS = 4


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu: list[float]
    bytes: int
    packets: int


def node_cpu(cluster: Cluster) -> list[float]:
    return [cpu_seconds(node.pid) for node in cluster.nodes]


def usage(cluster: Cluster, since: Usage | None = None) -> Usage:
    now = Usage(time.perf_counter(), node_cpu(cluster), *traffic(cluster.addresses[1:]))
    if not since:
        return now
    cpu = [after - before for after, before in zip(now.cpu, since.cpu)]
    return Usage(now.seconds - since.seconds, cpu, now.bytes - since.bytes, now.packets - since.packets)


def idle_usage(cluster: Cluster) -> Usage:
    start = usage(cluster)
    time.sleep(IDLE_SECONDS)
    return usage(cluster, start)


def query_cpu(cluster: Cluster, client: Shell, sql: str, idle: Usage) -> tuple[list[float], Any]:
    """Each node's CPU time beyond what it takes when idle, and the answer."""
    start, before = time.perf_counter(), node_cpu(cluster)
    frame = client.run(sql)
    time.sleep(CLOSING_SECONDS)
    after, idle_share = node_cpu(cluster), (time.perf_counter() - start) / idle.seconds
    return [end - begin - rest * idle_share for end, begin, rest in zip(after, before, idle.cpu)], frame


def costs(cluster: Cluster, queries: list[str], truths: list[Rows], percent: int, idle: Usage) -> list[str]:
    """The cells for one kind of query, as means over the queries."""
    samples: list[list[list[float]]] = [[] for _ in queries]
    with shell(cluster.pcube, "--connect", cluster.coordinators, "--within", f"{percent}%") as client:
        start = usage(cluster)
        for _ in range(PASSES):
            for sql, truth, taken in zip(queries, truths, samples):
                cpu, frame = query_cpu(cluster, client, sql, idle)
                check_last(sql, frame, truth, percent)
                taken.append(cpu)
        used = usage(cluster, start)
    # Without the median, whichever worker had a heartbeat due would count as the busiest.
    typical = [[statistics.median(node) for node in zip(*taken)] for taken in samples]
    columns = zip(*((max(workers), sum(workers), coordinator) for coordinator, *workers in typical))
    count, idle_share = PASSES * len(queries), used.seconds / idle.seconds
    sent, packets = used.bytes - idle.bytes * idle_share, used.packets - idle.packets * idle_share
    return [*(duration(statistics.mean(times)) for times in columns), size(sent / count), figure(packets / count)]


def rounds_within(cluster: Cluster, queries: list[str], percent: int) -> float:
    """A frame comes before each round, and one after the last."""
    flags = ["--connect", cluster.coordinators, "--format", "frames", "--within", f"{percent}%"]
    return statistics.mean(len(frames) - 1 for frames in record(cluster.pcube, queries, *flags))


def fullest_share(status: Any) -> float:
    """The most rows on one worker, over the mean."""
    rows: Counter[int] = Counter()
    for shard in status["shards"]:
        rows[shard["leader"]] += shard["rows"]
    return max(rows.values()) / statistics.fmean(rows.values())


def measure(cluster: Cluster, queries: list[str], truths: list[Rows]) -> None:
    # A new coordinator's heap holds the catalog, and nothing left over from the load.
    cluster.restart(0)
    cluster.settle(replicas=1)
    heap, status = heap_bytes(cluster.nodes[0].pid), cluster.spread()
    rounds = rounds_within(cluster, queries, 5)  # This also warms the workers.
    idle = idle_usage(cluster)
    shape = [len(cluster.nodes) - 1, len(status["shards"])]
    at_rest = [f"{fullest_share(status):.2f}", f"{idle.cpu[0] / idle.seconds:.1%}", size(heap)]
    row(*shape, "Exact", *costs(cluster, queries, truths, 0, idle), "", *at_rest)
    row("", "", "5%", *costs(cluster, queries, truths, 5, idle), figure(rounds), "", "", "")


def main() -> None:
    parser = arguments(__doc__, queries=100)
    parser.add_argument("--scale", default="1", help="the TPC-H scale factor")
    parser.add_argument("--clusters", nargs="+", default=CLUSTERS, metavar="WORKERSxSHARDS")
    options = parser.parse_args()
    table = lineitem(options.scale)
    queries = range_queries(table, options.queries, options.seed)
    truths = true_answers(table, queries)
    for_a_query = ["Busiest worker", "All workers", "Coordinator", "Sent", "Packets", "Rounds"]
    header("Workers", "Shards", "Answer", *for_a_query, "Fullest worker", "Coordinator idle", "Its heap")
    for shape in options.clusters:
        workers, shards = map(int, shape.split("x"))
        with local_cluster(options.pcube, 1, workers) as cluster:
            cluster.load(table, shards, replicas=1)
            measure(cluster, queries, truths)


if __name__ == "__main__":
    main()
