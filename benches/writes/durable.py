"""Durable writes from many clients, and queries beside them: `pcube serve` and DuckDB.

Both acknowledge a write only once it is synced to disk. DuckDB runs in this process, with a thread for each client;
pcube's clients are on sockets, in a process that shares the machine with the server.

    cargo build --release --bin pcube --example write-load -p pcube -p pcube-client
    python -m benches.writes.durable
"""

import argparse
import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import duckdb

from benches.common.processes import await_node, free_addresses, running, shell

Run = Callable[[str], object]
TOTAL = "SELECT count(*) FROM sales"


@dataclass(frozen=True)
class Load:
    clients: int
    rows_a_write: int
    target_rows_a_second: int

    def __str__(self) -> str:
        return f"{self.clients} clients, {self.rows_a_write} a write"


LOADS = [Load(64, 1, 10_000), Load(8, 1000, 300_000)]


def sales(rows: int) -> str:
    return f"""SELECT DATE '2024-01-01' + (hash(i, 1) % 366)::INT AS day, (hash(i, 2) % 500)::INT AS shop,
        (hash(i, 3) % 10000)::INT AS item, ['north', 'east', 'south', 'west'][(hash(i, 4) % 4)::INT + 1] AS region,
        (hash(i, 5) % 100000 / 100)::DECIMAL(12, 2) AS amount FROM range({rows}) AS r(i)"""


def query(dice: random.Random) -> str:
    month, shop = dice.randint(1, 9), dice.randrange(350)
    days = f"day BETWEEN DATE '2024-{month:02}-10' AND DATE '2024-{month + 3:02}-20'"
    return f"SELECT count(*), sum(amount) FROM sales WHERE {days} AND shop BETWEEN {shop} AND {shop + 150}"


def query_ms(run: Run, seconds: float) -> float:
    """The median of queries that come 50 times a second."""
    dice, times, end = random.Random(1), [], time.perf_counter() + seconds
    while (start := time.perf_counter()) < end:
        run(query(dice))
        times.append(time.perf_counter() - start)
        time.sleep(0.02)
    return statistics.median(times) * 1e3


def measure(name: str, load: Load, seconds: int, run: Run, write: Callable[[int], tuple[int, float]]) -> int:
    """Writes at the target rate beside queries, then as fast as possible. Returns the rows acknowledged."""
    idle = query_ms(run, 2)
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(write, load.target_rows_a_second)
        busy = query_ms(run, seconds)
    (paced, paced_seconds), (most, most_seconds) = writing.result(), write(0)
    print(
        f"{name:7}{load!s:24} at most {most / most_seconds:9,.0f} rows/s;"
        f" query {idle:5.2f} ms at rest, {busy:5.2f} ms at {paced / paced_seconds:7,.0f} rows/s"
    )
    return paced + most


def load_pcube(options: argparse.Namespace, rows: int, folder: Path, *target: object) -> None:
    file = folder / "sales.parquet"
    duckdb.execute(f"COPY ({sales(rows)}) TO '{file}'")
    for words in (["load", file, "--dimensions", "day,shop,item,region"], ["sql", "OPTIMIZE sales"]):
        subprocess.run([options.pcube, *map(str, [*words, *target])], capture_output=True, check=True)


def race_pcube(options: argparse.Namespace, load: Load, folder: Path) -> None:
    [address] = free_addresses(1)

    def write(rate: int) -> tuple[int, float]:
        words = [options.write_load, address, load.clients, load.rows_a_write, options.seconds, rate]
        rows, seconds = subprocess.check_output([str(word) for word in words]).split()
        return int(rows), float(seconds)

    with running(options.pcube, "serve", "--data", folder / "data", "--listen", address):
        await_node(options.pcube, address)
        load_pcube(options, options.rows, folder, "--connect", address)
        with shell(options.pcube, "--connect", address) as reader:
            written = measure("pcube", load, options.seconds, reader.run, write)
            assert reader.run(TOTAL)["rows"] == [[options.rows + written]]


def race_duckdb(options: argparse.Namespace, load: Load, folder: Path) -> None:
    db = duckdb.connect(folder / "sales.db")
    db.execute(f"CREATE TABLE sales AS {sales(options.rows)} ORDER BY day, shop; CHECKPOINT")
    # Its rows are ready inside it, so that Python's conversions are not counted against it.
    db.execute(f"CREATE TABLE batch AS {sales(load.rows_a_write)}")
    rows = "FROM batch" if load.rows_a_write > 1 else "VALUES (DATE '2024-05-01', 7, 42, 'east', 9.99)"

    def client(rate: int, start: float, index: int) -> int:
        cursor, period = db.cursor(), load.clients * load.rows_a_write / rate if rate else 0
        cursor.execute(f"PREPARE add AS INSERT INTO sales {rows}")
        writes = 0
        while (now := time.perf_counter()) < start + options.seconds:
            time.sleep(max(0, start + (writes + index / load.clients) * period - now))
            cursor.execute("EXECUTE add")
            writes += 1
        return writes * load.rows_a_write

    def write(rate: int) -> tuple[int, float]:
        start = time.perf_counter()
        with ThreadPoolExecutor(load.clients) as pool:
            return sum(pool.map(partial(client, rate, start), range(load.clients))), time.perf_counter() - start

    reader = db.cursor()
    written = measure("DuckDB", load, options.seconds, lambda sql: reader.execute(sql).fetchall(), write)
    assert db.execute(TOTAL).fetchall() == [(options.rows + written,)]


def one_row_changes(options: argparse.Namespace, rows: int, folder: Path) -> None:
    """A change of one row should cost a path through the tree, whatever the table's size."""
    load_pcube(options, rows, folder, "--data", folder / "data")
    keys = duckdb.execute(f"SELECT day, shop, item FROM ({sales(200)})").fetchall()
    wheres = [f"WHERE day = DATE '{day}' AND shop = {shop} AND item = {item}" for day, shop, item in keys]
    changes = {
        "INSERT": [f"INSERT INTO sales VALUES ('{day}', {shop}, -1, 'east', 1)" for day, shop, _ in keys],
        "UPDATE": [f"UPDATE sales SET amount = amount + 1 {where}" for where in wheres[:100]],
        "DELETE": [f"DELETE FROM sales {where}" for where in wheres[100:]],
    }
    with shell(options.pcube, "--data", folder / "data") as writer:
        for kind, statements in changes.items():
            times = []
            for sql in statements:
                start = time.perf_counter()
                assert writer.run(sql)["changed"] >= 1
                times.append(time.perf_counter() - start)
            print(f"pcube  one-row {kind} among {rows:10,} rows: {statistics.median(times) * 1e3:.2f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--pcube", default="target/release/pcube")
    parser.add_argument("--write-load", default="target/release/examples/write-load")
    parser.add_argument("--rows", type=int, default=3_000_000, help="in the table at the start")
    parser.add_argument("--seconds", type=int, default=8, help="of each spell of writing")
    options = parser.parse_args()
    steps = [partial(race, options, load) for load in LOADS for race in (race_pcube, race_duckdb)]
    steps += [partial(one_row_changes, options, rows) for rows in (options.rows // 10, options.rows)]
    for step in steps:
        with tempfile.TemporaryDirectory() as folder:
            step(Path(folder))


if __name__ == "__main__":
    main()
