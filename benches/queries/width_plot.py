"""How the interval of a range query's sum narrows with time, as a table and a plot, with the peers' finishing times.

python -m benches.queries.width_plot 10 --clickhouse
"""

import math
import statistics
from pathlib import Path
from typing import Any

from benches.common.answers import check, check_last
from benches.common.datasets import named, range_queries
from benches.common.frames import record, seconds_to
from benches.common.peers import clickhouse_peer, duckdb_peer, timed_answers
from benches.common.report import arguments, duration, header, row
from benches.common.stores import Stores, add_store_flags
from benches.queries.plot import Spread, draw

# The seconds and relative width of each frame of a query.
Trace = list[tuple[float, float]]


def relative_width(frame: Any, truth: Any) -> float:
    [[_, cell]] = frame["rows"]
    if not isinstance(cell, dict):
        return 0
    return math.inf if None in (cell["lo"], cell["hi"]) else float(cell["hi"] - cell["lo"]) / abs(float(truth))


def spread(values: list[float]) -> Spread:
    """The 10th, 50th and 90th percentiles, each one of the values, since they may be infinite."""
    ordered = sorted(values)
    return ordered[len(ordered) // 10], ordered[len(ordered) // 2], ordered[len(ordered) * 9 // 10]


def width_at(trace: Trace, seconds: float) -> float:
    return min((width for time, width in trace if time <= seconds), default=math.inf)


def seconds_until(trace: Trace, width: float) -> float:
    return min(time for time, reached in trace if reached <= width)


def main() -> None:
    parser = arguments(__doc__, queries=200)
    parser.add_argument("table", help="a TPC-H scale factor, or 'twelve'")
    parser.add_argument("--clickhouse", action="store_true")
    parser.add_argument("--svg", type=Path, default=Path(__file__).parents[2] / "docs/width-against-time.svg")
    add_store_flags(parser)
    options = parser.parse_args()
    table = named(options.table)
    stores, queries = Stores(options, table), range_queries(table, options.queries, options.seed)
    with duckdb_peer(stores.duckdb().folder) as peer:
        [[rows]] = peer("SELECT count(*) FROM t")
        # A query that matches nothing has no relative width. Like pcube, each peer is timed on its second pass.
        queries = [sql for sql in queries if peer(sql)[0][1]]
        times, truths = timed_answers(peer, queries)
    finishes = {"DuckDB, sorted": times}
    if options.clickhouse:
        with clickhouse_peer(stores.clickhouse().folder) as peer:
            timed_answers(peer, queries)
            finishes["ClickHouse"], _ = timed_answers(peer, queries)

    answers = record(options.pcube, queries * 2, "--data", stores.pcube().folder, "--format", "frames")[len(queries) :]
    traces: list[Trace] = []
    for sql, frames, truth in zip(queries, answers, truths, strict=True):
        check_last(sql, frames[-1], truth)
        for frame in frames:
            check(sql, frame, truth)
        traces.append([(seconds_to(frame), relative_width(frame, truth[0][1])) for frame in frames])

    steps = {"first frame": math.inf, "a width of 100%": 1, "10%": 0.1, "1%": 0.01, "exact": 0}
    ours = {f"pcube, {name}": [seconds_until(trace, width) for trace in traces] for name, width in steps.items()}
    header(f"{len(queries)} ranges on {table.file.stem}", "10th percentile", "Median", "90th")
    for name, times in (ours | finishes).items():
        row(name, *map(duration, spread(times)))

    title = f"{len(queries)} range sums over {rows / 1e6:.2g} million rows"
    medians = {name: statistics.median_high(times) for name, times in finishes.items()}
    first = spread(ours["pcube, first frame"])[0]
    options.svg.write_text(draw(title, first, lambda time: spread([width_at(it, time) for it in traces]), medians))


if __name__ == "__main__":
    main()
