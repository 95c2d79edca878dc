"""The longest pause of one-row inserts while shards split, move and merge, on three coordinators and four workers.

python -m benches.cluster.reshaping
"""

import itertools
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import duckdb

from benches.common.answers import check_last
from benches.common.clusters import Cluster, local_cluster
from benches.common.datasets import Table, lineitem, literal
from benches.common.peers import true_answers
from benches.common.processes import Shell, shell
from benches.common.report import arguments, duration, header, row

# Old shards are dropped and new ones merged after the change itself, which may also hold writes up.
AFTERMATH_SECONDS = 2


class Writer:
    """Inserts rows from all over the table, so that every shard gets some. Any failure ends the benchmark."""

    def __init__(self, client: Shell, table: Table) -> None:
        sample = duckdb.execute(f"SELECT {table.measure}, * FROM '{table.file}' LIMIT 1000").fetchall()
        self.client, self.rows = client, itertools.cycle(sample)
        self.count, self.sum = 0, 0

    def insert(self) -> float:
        """Returns when it was acknowledged."""
        measure, *values = next(self.rows)
        self.client.run(f"INSERT INTO t VALUES ({', '.join(map(literal, values))})")
        self.count, self.sum = self.count + 1, self.sum + measure
        return time.perf_counter()

    def gaps(self, done: threading.Event) -> list[float]:
        times = [time.perf_counter()]
        while not done.wait(0.01):
            times.append(self.insert())
        return [after - before for before, after in itertools.pairwise(times)]


def shard_count(status: Any) -> int:
    return len(status["shards"])


def watch(cluster: Cluster, writer: Writer, name: str, change: Callable[[], object]) -> None:
    done, before = threading.Event(), shard_count(cluster.status())
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(writer.gaps, done)
        try:
            change()
            time.sleep(AFTERMATH_SECONDS)
        finally:
            done.set()
    gaps, shards = writing.result(), f"{before} to {shard_count(cluster.status())}"
    row(name, shards, duration(sum(gaps)), f"{len(gaps):,}", duration(max(gaps)))


def resize(cluster: Cluster, writer: Writer, name: str, shard_rows: int, shards: int) -> None:
    """A new `shard-rows` sets the change off. A load or a delete would too, but would hold up writes by itself."""
    before = shard_count(cluster.status())
    for index in range(cluster.first_worker):
        cluster.nodes[index].kill()
    for index in range(cluster.first_worker):
        cluster.restart(index, "--shard-rows", shard_rows)
    cluster.settle()
    writer.insert()
    if shard_count(cluster.status()) != before or before == shards:
        raise RuntimeError(f"{name}: it came before the writer was ready")
    watch(cluster, writer, name, lambda: cluster.until(f"{shards} shards", lambda it: shard_count(it) == shards))


def drain_a_leader(cluster: Cluster) -> None:
    cluster.run("cluster", "drain", str(cluster.settle()["shards"][0]["leader"]))


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--scale", default="1", help="the TPC-H scale factor, at most 1: the table starts as one shard")
    options = parser.parse_args()
    table = lineitem(options.scale)
    totals = f"SELECT count(*), sum({table.measure}) FROM t"
    [[[rows, total]]] = true_answers(table, [totals])
    with local_cluster(options.pcube, 3, 4) as cluster:
        cluster.load(table, shards=1, replicas=3)
        cluster.settle()
        # With keys, the client repeats an insert whose coordinator has gone.
        with shell(options.pcube, "--connect", cluster.coordinators, "--key", "writer") as client:
            writer = Writer(client, table)
            header("While", "Shards", "Watched for", "Inserts", "Longest pause")
            watch(cluster, writer, "Nothing changes", lambda: time.sleep(1))
            resize(cluster, writer, "A shard splits", shard_rows=rows // 2, shards=2)
            watch(cluster, writer, "A worker that leads a shard drains", lambda: drain_a_leader(cluster))
            check_last(totals, client.run(totals), [[rows + writer.count, total + writer.sum]])
            # Shards merge only when they are small in bytes too.
            client.run("DELETE FROM t WHERE l_quantity > 12")
            client.run("OPTIMIZE t")
            [[rows_left, total_left]], writer.count, writer.sum = client.run(totals)["rows"], 0, 0
            resize(cluster, writer, "Two shards merge", shard_rows=rows * 8, shards=1)
            check_last(totals, client.run(totals), [[rows_left + writer.count, total_left + float(writer.sum)]])


if __name__ == "__main__":
    main()
