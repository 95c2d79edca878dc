"""One query in a new process, with the table's files out of the page cache. Medians, from opening to the answer.

pcube's time includes starting its process. DuckDB's leaves out starting Python and importing it.

    python -m benches.queries.cold 10
"""

import multiprocessing
import os
import statistics
import time
from pathlib import Path

from benches.common.answers import Rows, check_last
from benches.common.counters import disk_bytes_read
from benches.common.datasets import named, range_queries, shapes
from benches.common.peers import duckdb_peer
from benches.common.processes import shell
from benches.common.report import arguments, duration, header, row, size
from benches.common.stores import Store, Stores, add_store_flags

# Seconds, and bytes read from the disk.
Cost = tuple[float, float]


def evict(store: Store) -> None:
    for path in store.files():
        with path.open("rb") as file:
            os.fsync(file.fileno())  # Dirty pages would stay.
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def ask_duckdb(folder: Path, sql: str) -> tuple[Cost, Rows]:
    before, start = disk_bytes_read(os.getpid()), time.perf_counter()
    with duckdb_peer(folder) as peer:
        rows = peer(sql)
        return (time.perf_counter() - start, disk_bytes_read(os.getpid()) - before), rows


def cold_duckdb(store: Store, sql: str) -> tuple[Cost, Rows]:
    evict(store)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(ask_duckdb, (store.folder, sql))


def cold_pcube(binary: str, store: Store, sql: str, truth: Rows, within_percent: int) -> Cost:
    evict(store)
    start = time.perf_counter()
    with shell(binary, "--data", store.folder, "--within", f"{within_percent}%") as pcube:
        frame = pcube.run(sql)
        cost = time.perf_counter() - start, disk_bytes_read(pcube.pid)
    check_last(sql, frame, truth, within_percent)
    return cost


def median(costs: list[Cost]) -> Cost:
    seconds, read = map(statistics.median, zip(*costs))
    if not read:
        raise RuntimeError("nothing was read from a disk, so the files were not evicted: give --stores a real one")
    return seconds, read


def main() -> None:
    parser = arguments(__doc__, queries=15)
    parser.add_argument("table", help="a TPC-H scale factor, or 'twelve'")
    add_store_flags(parser)
    options = parser.parse_args()
    table = named(options.table)
    stores = Stores(options, table)
    our_store, their_store = stores.pcube(), stores.duckdb()
    sets = {"Ranges": range_queries(table, options.queries, options.seed)}
    sets |= {name: [sql] * 3 for name, sql in shapes(table).items() if name.startswith("TPC-H")}
    header(f"{table.file.stem}, cold", "pcube", "Read", "DuckDB, sorted", "Read", "Lead")
    for name, queries in sets.items():
        costs, truths = zip(*(cold_duckdb(their_store, sql) for sql in queries))
        theirs = median(list(costs))
        for percent in [0, 5] if name == "Ranges" else [0]:
            ours = median([cold_pcube(options.pcube, our_store, *asked, percent) for asked in zip(queries, truths)])
            cells = [cell for seconds, read in (ours, theirs) for cell in (duration(seconds), size(read))]
            row(f"{name} within {percent}%" if percent else name, *cells, f"{theirs[0] / ours[0]:.1f}")


if __name__ == "__main__":
    main()
