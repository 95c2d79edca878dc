"""How pcube's time and memory grow with the table. Memory is the peak heap, without mapped files.

python -m benches.queries.growth 0.1 1 10
"""

import argparse
import statistics
from pathlib import Path

from benches.common.answers import Rows, checked_seconds
from benches.common.counters import peak_heap
from benches.common.datasets import lineitem, range_queries, shapes
from benches.common.peers import duckdb_peer
from benches.common.processes import shell
from benches.common.report import arguments, duration, header, row, size
from benches.common.stores import Stores, add_store_flags


def measure(binary: str, data: Path, queries: list[str], truths: list[Rows], percent: int) -> tuple[list[float], int]:
    """A new process runs the queries twice: for its heap, and then for their times, which sampling would disturb."""
    with shell(binary, "--data", data) as pcube:
        with peak_heap(pcube.pid, every_seconds=0.001) as peak:
            checked_seconds(pcube, queries, truths, percent)
        return checked_seconds(pcube, queries, truths, percent), peak.bytes


def column(options: argparse.Namespace, scale: str) -> tuple[str, dict[str, str]]:
    table = lineitem(scale)
    stores, ranges = Stores(options, table), range_queries(table, options.queries, options.seed)
    store = stores.pcube()
    cells = {
        "Size on disk": size(store.bytes()),
        "Load and `OPTIMIZE`": f"{duration(store.load_seconds)}, {size(store.load_heap_bytes or 0)}",
    }
    with duckdb_peer(stores.duckdb().folder) as peer:
        [[rows]], truths = peer("SELECT count(*) FROM t"), [peer(sql) for sql in ranges]
        sets = [
            ("Ranges, exact, mean", ranges, truths, 0),
            ("Ranges within 5%, median", ranges, truths, 5),
            *((name, [sql], [peer(sql)], 0) for name, sql in shapes(table).items()),
        ]
    for name, queries, answers, percent in sets:
        times, heap = measure(options.pcube, store.folder, queries, answers, percent)
        average = statistics.median(times) if percent else statistics.mean(times)
        cells[name] = f"{duration(average)}, {size(heap)}"
    return f"{rows / 1e6:.2g}M rows", cells


def main() -> None:
    parser = arguments(__doc__, queries=200)
    parser.add_argument("scales", nargs="+", help="TPC-H scale factors")
    add_store_flags(parser)
    options = parser.parse_args()
    titles, columns = zip(*(column(options, scale) for scale in options.scales))
    header("Time, peak heap", *titles)
    for name in columns[0]:
        row(name, *(cells[name] for cells in columns))


if __name__ == "__main__":
    main()
