"""Loading and querying, beside peers with the same table sorted. Every answer is checked against DuckDB's.

python -m benches.queries.race 0.1 1 10          # one table for each TPC-H scale factor
python -m benches.queries.race twelve            # twelve dimensions
python -m benches.queries.race 10 --clickhouse   # with a second peer
python -m benches.queries.race 10 --reload       # time every load again; otherwise the kept tables' times are shown
"""

import argparse
import math
import statistics
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from benches.common.answers import Rows, checked_seconds
from benches.common.datasets import Table, named, range_queries, shapes
from benches.common.peers import Peer, clickhouse_bytes, clickhouse_peer, duckdb_peer, timed_answers
from benches.common.processes import Shell, shell
from benches.common.report import arguments, duration, header, row, size
from benches.common.stores import Stores, add_store_flags


def compare(what: str, figures: list[float], show: Callable[[float], str] = duration) -> None:
    """pcube's figure comes first. Its lead is over the best of the others."""
    row(what, *map(show, figures), f"{min(figures[1:]) / figures[0]:.1f}")


def agree(value: Any, truth: Any) -> bool:
    """ClickHouse sums no rows to 0."""
    return value == truth if isinstance(truth, str) else math.isclose(value, truth or 0, rel_tol=1e-9)


def ask(peers: list[Peer], queries: list[str]) -> tuple[list[list[float]], list[Rows]]:
    """Each peer's times, and the answers on which they agree."""
    times, answers = zip(*(timed_answers(peer, queries) for peer in peers))
    for others in answers[1:]:
        for sql, rows, truth in zip(queries, others, answers[0]):
            if not all(all(map(agree, *pair)) for pair in zip(rows, truth, strict=True)):
                raise AssertionError(f"{sql}: the peers differ, with {rows} and {truth}")
    return list(times), answers[0]


def race_ranges(pcube: Shell, peers: list[Peer], queries: list[str]) -> None:
    theirs, truths = ask(peers, queries)
    exact, within = (checked_seconds(pcube, queries, truths, percent) for percent in (0, 5))
    compare("Ranges, exact, mean", [statistics.mean(times) for times in [exact, *theirs]])
    compare("Ranges within 5%, median", [statistics.median(times) for times in [within, *theirs]])


def race_shape(pcube: Shell, peers: list[Peer], name: str, sql: str) -> None:
    theirs, truths = ask(peers, [sql] * 3)
    compare(f"{name}, best of 3", [min(times) for times in [checked_seconds(pcube, [sql] * 3, truths), *theirs]])


def race(options: argparse.Namespace, table: Table) -> None:
    stores = Stores(options, table)
    ours, theirs = stores.pcube(), [stores.duckdb(), *([stores.clickhouse()] if options.clickhouse else [])]
    header(table.file.stem, "pcube", *["DuckDB, sorted", "ClickHouse"][: len(theirs)], "Lead")
    heap = size(ours.load_heap_bytes or 0)
    compare(f"Load and OPTIMIZE (pcube's heap: {heap})", [store.load_seconds for store in [ours, *theirs]])
    with ExitStack() as stack:
        pcube = stack.enter_context(shell(options.pcube, "--data", ours.folder))
        peers = [stack.enter_context(peer(it.folder)) for peer, it in zip([duckdb_peer, clickhouse_peer], theirs)]
        compare("Size on disk", [ours.bytes(), theirs[0].bytes(), *map(clickhouse_bytes, peers[1:])], size)
        # Every engine has just been opened, so other queries warm it first.
        warming = range_queries(table, options.queries // 4, options.seed + 1)
        checked_seconds(pcube, warming, ask(peers, warming)[1])
        race_ranges(pcube, peers, range_queries(table, options.queries, options.seed))
        for name, sql in shapes(table).items():
            race_shape(pcube, peers, name, sql)


def main() -> None:
    parser = arguments(__doc__, queries=200)
    parser.add_argument("tables", nargs="+", help="TPC-H scale factors, or 'twelve'")
    parser.add_argument("--clickhouse", action="store_true")
    add_store_flags(parser)
    options = parser.parse_args()
    for name in options.tables:
        race(options, named(name))
        print()


if __name__ == "__main__":
    main()
