"""Loading and querying, beside DuckDB with the same table sorted. Every pcube answer is checked against DuckDB's.

    pip install -r benches/requirements.txt
    cargo build --release
    python benches/queries.py 0.1 1 10    # one table for each TPC-H scale factor
    python benches/queries.py twelve      # twelve dimensions
"""

import argparse
import math
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
from datasets import Table, lineitem, range_queries, twelve_dimensions
from processes import Shell, shell

Rows = Sequence[Sequence[Any]]

SHAPES = {
    "TPC-H Q1": """
        SELECT l_returnflag, l_linestatus, sum(l_quantity), sum(l_extendedprice),
            sum(l_extendedprice * (1 - l_discount)), sum(l_extendedprice * (1 - l_discount) * (1 + l_tax)),
            avg(l_quantity), avg(l_extendedprice), avg(l_discount), count(*)
        FROM t WHERE l_shipdate <= DATE '1998-09-02' GROUP BY 1, 2 ORDER BY 1, 2""",
    "TPC-H Q6": """
        SELECT sum(l_extendedprice * l_discount) FROM t
        WHERE l_shipdate >= DATE '1994-01-01' AND l_shipdate < DATE '1995-01-01'
            AND l_discount BETWEEN 0.05 AND 0.07 AND l_quantity < 24""",
    "Selective filter, no dimension": """
        SELECT count(*), sum(l_quantity) FROM t WHERE l_extendedprice BETWEEN 20000 AND 20010 AND l_tax = 0.03""",
    "Totals by month": """
        SELECT count(*), sum(l_extendedprice) FROM t GROUP BY date_trunc('month', l_shipdate) ORDER BY 1, 2""",
    "Top 10 of 110,000 groups a scale factor": """
        SELECT l_suppkey, l_discount, sum(l_quantity) FROM t GROUP BY 1, 2 ORDER BY 3 DESC, 1, 2 LIMIT 10""",
}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def fetch(peer: duckdb.DuckDBPyConnection, sql: str) -> Rows:
    rows: Rows = peer.execute(sql).fetchall()
    return rows


def holds(cell: Any, truth: Any) -> bool:
    if isinstance(cell, dict):
        return bool(cell.get("null") if truth is None else cell["lo"] <= float(truth) <= cell["hi"])
    return math.isclose(cell, truth, rel_tol=1e-12) if isinstance(cell, float) else bool(cell == truth)


def checked_seconds(pcube: Shell, sql: str, truth: Rows) -> float:
    seconds, frame = timed(partial(pcube.run, " ".join(sql.split())))
    for ours, theirs in zip(frame["rows"], truth, strict=True):
        if not all(map(holds, ours, theirs)):
            raise AssertionError(f"{sql}: {ours} does not hold {theirs}")
    return seconds


def peak_heap_bytes(command: list[str]) -> int:
    """Runs a command, and returns the most anonymous memory that it held. Mapped files do not count."""
    peak = 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text().splitlines()
            peak = max([peak, *(int(line.split()[1]) * 1024 for line in status if line.startswith("RssAnon"))])
            time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return peak


def row(what: str, ours: float, theirs: float, unit: str) -> None:
    print(f"| {what} | {ours:.3g} {unit} | {theirs:.3g} {unit} | {theirs / ours:.1f} |", flush=True)


def load(binary: str, table: Table, scratch: Path) -> duckdb.DuckDBPyConnection:
    peer = duckdb.connect(scratch / "peer.db")
    peer.execute("SET enable_progress_bar = false")
    theirs, _ = timed(
        partial(peer.execute, f"CREATE TABLE t AS FROM '{table.file}' ORDER BY {table.peer_order}; CHECKPOINT")
    )
    data = ["--data", str(scratch / "pcube")]
    loading = [binary, "load", str(table.file), "--table", "t", "--dimensions", ",".join(table.dimensions), *data]
    ours, heap = timed(lambda: max(map(peak_heap_bytes, [loading, [binary, "sql", "OPTIMIZE t", *data]])))
    row(f"Load and OPTIMIZE (pcube's heap: {heap / 1e6:.0f} MB)", ours, theirs, "s")
    size = sum(file.stat().st_size for file in (scratch / "pcube").rglob("*") if file.is_file())
    row("Size on disk", size / 1e6, (scratch / "peer.db").stat().st_size / 1e6, "MB")
    os.sync()
    return peer


def race_ranges(pcube: Shell, peer: duckdb.DuckDBPyConnection, queries: list[str]) -> None:
    theirs, truths = zip(*(timed(partial(fetch, peer, sql)) for sql in queries))
    for within, average in [(0, statistics.mean), (5, statistics.median)]:
        pcube.run(f"SET within = '{within}%'")
        ours = [checked_seconds(pcube, sql, truth) for sql, truth in zip(queries, truths)]
        what = f"Ranges within {within}%, median" if within else "Ranges, exact, mean"
        row(what, average(ours) * 1e3, average(theirs) * 1e3, "ms")
    pcube.run("SET within = 0")


def race_shape(pcube: Shell, peer: duckdb.DuckDBPyConnection, name: str, sql: str) -> None:
    runs = [timed(partial(fetch, peer, sql)) for _ in range(3)]
    try:
        ours = min(checked_seconds(pcube, sql, truth) for _, truth in runs)
    except RuntimeError as refusal:
        print(f"| {name} | {refusal} | | |")
        return
    row(f"{name}, best of 3", ours * 1e3, min(seconds for seconds, _ in runs) * 1e3, "ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="+", help="TPC-H scale factors, or 'twelve'")
    parser.add_argument("--pcube", default="target/release/pcube")
    parser.add_argument("--queries", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for name in options.tables:
        table = twelve_dimensions(6_000_000) if name == "twelve" else lineitem(name)
        print(f"\n| {table.file.stem} | pcube | DuckDB, sorted | Lead |\n|---|---|---|---|")
        with tempfile.TemporaryDirectory() as scratch:
            peer = load(options.pcube, table, Path(scratch))
            with shell(options.pcube, "--data", Path(scratch, "pcube")) as pcube:
                race_ranges(pcube, peer, range_queries(table, options.queries, options.seed))
                for shape, sql in SHAPES.items() if name != "twelve" else ():
                    race_shape(pcube, peer, shape, sql)


if __name__ == "__main__":
    main()
