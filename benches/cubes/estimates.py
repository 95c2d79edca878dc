"""Builds a cube on a Parquet file, and holds its estimates against what was built and its queries against DuckDB's."""

import argparse
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb

from benches.common import processes

REPEATS = 15


def median_ms(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds) * 1e3


def build(shell: processes.Shell, statement: str) -> None:
    table_bytes = shell.run("SHOW TABLES")["rows"][0][-1]
    start = time.perf_counter()
    estimates = {name: figures for name, *figures in shell.run(f"EXPLAIN {statement}")["rows"]}
    print(f"explained in {time.perf_counter() - start:.1f} s")
    start = time.perf_counter()
    shell.run(statement)
    print(f"built in {time.perf_counter() - start:.1f} s")
    print("    cells  counted  uniform  sampled      bytes estimate coordinates  cuboid")
    cuboids = shell.run("SHOW CUBES")["rows"]
    for _, _, name, cells, size, coverage, _, coordinates in cuboids:
        if coverage < 1:
            print(f"{name}: only {coverage:.0%} of the rows had room for it")
            continue
        counted, guessed_size, uniform, sampled = estimates[name]
        errors = " ".join(f"{estimate / cells - 1:+8.1%}" for estimate in (counted, uniform, sampled))
        print(f"{cells:9} {errors} {size:10} {guessed_size / size - 1:+8.1%} {coordinates / size:11.1%}  {name}")
    size, coordinates = (sum(cuboid[at] for cuboid in cuboids) for at in (4, 7))
    print(f"the cube adds {size / table_bytes:.0%} to {table_bytes} bytes; {coordinates / size:.1%} is coordinates")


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
        with processes.shell(options.pcube, *data) as shell:
            shell.run("OPTIMIZE t")
            plain = [median_ms(partial(shell.run, query)) for query in options.query]
            build(shell, f"CREATE CUBE c ON t ({options.columns}) WITH ({options.options})")
            cubed = [median_ms(partial(shell.run, query)) for query in options.query]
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
