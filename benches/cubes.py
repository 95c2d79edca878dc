"""Builds a cube on a Parquet file, and holds its estimates against what was built and its queries against DuckDB's."""

import argparse
import json
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

Rows = list[list[Any]]
REPEATS = 15


def run(shell: "subprocess.Popen[str]", sql: str) -> Rows:
    assert shell.stdin and shell.stdout
    shell.stdin.write(sql + ";\n")
    shell.stdin.flush()
    frame = json.loads(shell.stdout.readline())
    if "error" in frame:
        raise SystemExit(frame["error"]["message"])
    rows: Rows = frame.get("rows", [])
    return rows


def median_ms(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds) * 1e3


def build(shell: "subprocess.Popen[str]", statement: str) -> None:
    table_bytes = run(shell, "SHOW TABLES")[0][-1]
    estimates = {name: figures for name, *figures in run(shell, f"EXPLAIN {statement}")}
    start = time.perf_counter()
    run(shell, statement)
    print(f"built in {time.perf_counter() - start:.1f} s")
    print(f"{'cells':>9} {'counted':>8} {'uniform':>8} {'sampled':>8} {'bytes':>10} {'estimate':>8}  cuboid")
    cuboids = run(shell, "SHOW CUBES")
    for _, _, name, cells, size, coverage, _ in cuboids:
        if coverage < 1:
            print(f"{name}: only {coverage:.0%} of the rows had room for it")
            continue
        counted, guessed_size, uniform, sampled = estimates[name]
        errors = " ".join(f"{estimate / cells - 1:+8.1%}" for estimate in (counted, uniform, sampled))
        print(f"{cells:9} {errors} {size:10} {guessed_size / size - 1:+8.1%}  {name}")
    print(f"the cube adds {sum(cuboid[4] for cuboid in cuboids) / table_bytes:.0%} to {table_bytes} bytes")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("columns", help="the table's dimensions and the cube's columns, with commas between")
    parser.add_argument("--pcube", default="target/release/pcube")
    parser.add_argument("--options", default="budget = '25%'", help="the cube's")
    parser.add_argument("--order", help="the columns that DuckDB's table is sorted by; by default the cube's")
    parser.add_argument("--query", action="append", default=[], help="a query on the table t, to be timed")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        data = ["--data", f"{scratch}/pcube"]
        load = [options.pcube, "load", options.file, "--table", "t", "--dimensions", options.columns]
        subprocess.run([*load, *data], check=True, capture_output=True)
        command = [options.pcube, "sql", "--format", "json", *data]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as shell:
            run(shell, "OPTIMIZE t")
            plain = [median_ms(partial(run, shell, query)) for query in options.query]
            build(shell, f"CREATE CUBE c ON t ({options.columns}) WITH ({options.options})")
            cubed = [median_ms(partial(run, shell, query)) for query in options.query]
        if not options.query:
            return
        peer = duckdb.connect(f"{scratch}/duckdb.db")
        order = options.order or options.columns
        peer.execute(f"CREATE TABLE t AS FROM read_parquet(?) ORDER BY {order}", [str(options.file)])
        peer.execute("CHECKPOINT")
        for query, without, ours in zip(options.query, plain, cubed, strict=True):
            theirs = median_ms(partial(lambda sql: peer.execute(sql).fetchall(), query))
            print(f"{query}\n  cube {ours:.2f} ms, rows {without:.2f} ms, DuckDB {theirs:.1f} ms: {theirs / ours:.0f}x")


if __name__ == "__main__":
    main()
