"""What watching costs: exact queries with every frame printed, beside the same with only the last.

python -m benches.queries.streaming 10
"""

import statistics
from pathlib import Path

from benches.common.answers import Rows, check, check_last
from benches.common.datasets import named, range_queries, shapes
from benches.common.frames import record, seconds_to
from benches.common.peers import duckdb_peer
from benches.common.report import arguments, duration, figure, header, row
from benches.common.stores import Stores, add_store_flags


def measure(pcube: str, data: Path, form: str, queries: list[str], truths: list[Rows]) -> tuple[float, float]:
    """The mean time and count of frames, in the second of two passes. The first maps the files and checks them."""
    answers = record(pcube, queries * 2, "--data", data, "--format", form)[len(queries) :]
    for sql, frames, truth in zip(queries, answers, truths, strict=True):
        check_last(sql, frames[-1], truth)
        # Groups come and go in early frames, so only an answer of one row lines up with the truth.
        for frame in frames if len(truth) == 1 else ():
            check(sql, frame, truth)
    return statistics.mean(seconds_to(frames[-1]) for frames in answers), statistics.mean(map(len, answers))


def compare(pcube: str, data: Path, name: str, queries: list[str], truths: list[Rows]) -> None:
    """The two take turns, up to five each, and the best of each counts. Slow queries get fewer."""
    unwatched, watched, spent = [], [], 0.0
    for _ in range(5):
        unwatched.append(measure(pcube, data, "json", queries, truths))
        watched.append(measure(pcube, data, "frames", queries, truths))
        spent += (unwatched[-1][0] + watched[-1][0]) * len(queries)
        if spent > 15:
            break
    (plain, _), (streamed, frames) = min(unwatched), min(watched)
    row(name, duration(plain), duration(streamed), figure(frames), f"{streamed / plain:.2f}")


def main() -> None:
    parser = arguments(__doc__, queries=200)
    parser.add_argument("table", help="a TPC-H scale factor, or 'twelve'")
    parser.add_argument("--only-ranges", action="store_true")
    add_store_flags(parser)
    options = parser.parse_args()
    table = named(options.table)
    stores = Stores(options, table)
    sets = {"Ranges, mean": range_queries(table, options.queries, options.seed)}
    sets |= {name: [sql] for name, sql in shapes(table).items() if not options.only_ranges}
    data = stores.pcube().folder
    with duckdb_peer(stores.duckdb().folder) as peer:
        header(table.file.stem, "Last frame only", "Every frame", "Frames", "Ratio")
        for name, queries in sets.items():
            compare(options.pcube, data, name, queries, [peer(sql) for sql in queries])


if __name__ == "__main__":
    main()
