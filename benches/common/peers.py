"""The engines that pcube is compared with. Each runs in this process, on a table `t` in its best order."""

import importlib
import json
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import duckdb

from benches.common.answers import Rows, timed
from benches.common.datasets import Table

Peer = Callable[[str], Rows]


def fetch(connection: duckdb.DuckDBPyConnection, sql: str) -> Rows:
    rows: Rows = connection.execute(sql).fetchall()
    return rows


def open_duckdb(file: Path | str, read_only: bool = True) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(file, read_only=read_only)
    connection.execute("SET enable_progress_bar = false")
    return connection


def load_duckdb(table: Table, folder: Path) -> None:
    with open_duckdb(folder / "t.db", read_only=False) as connection:
        connection.execute(f"CREATE TABLE t AS FROM '{table.file}' ORDER BY {table.peer_order}; CHECKPOINT")


@contextmanager
def duckdb_peer(folder: Path) -> Iterator[Peer]:
    with open_duckdb(folder / "t.db") as connection:
        yield partial(fetch, connection)


def load_clickhouse(table: Table, folder: Path) -> None:
    with clickhouse_peer(folder) as run:
        # Without this every column is Nullable, which is slower.
        run("SET schema_inference_make_columns_nullable = 0")
        described = run(f"DESCRIBE file('{table.file}')")
        columns = ", ".join(
            f"{name} {kind.replace('String', 'LowCardinality(String)')}" for name, kind, *_ in described
        )
        run(f"CREATE TABLE t ({columns}) ENGINE = MergeTree ORDER BY ({table.peer_order})")
        run(f"INSERT INTO t SELECT * FROM file('{table.file}')")
        run("OPTIMIZE TABLE t FINAL")


@contextmanager
def clickhouse_peer(folder: Path) -> Iterator[Peer]:
    chdb = importlib.import_module("chdb.session")  # It is optional.
    with closing(chdb.Session(str(folder))) as session:

        def run(sql: str) -> Rows:
            return [json.loads(line) for line in session.query(sql, "JSONCompactEachRow").bytes().splitlines()]

        # It would remember which blocks a repeated filter matched.
        run("SET use_query_condition_cache = 0")
        yield run


def clickhouse_bytes(peer: Peer) -> int:
    """Its folder also holds the parts from before the merge, for a while."""
    return int(peer("SELECT sum(bytes_on_disk) FROM system.parts WHERE active AND table = 't'")[0][0])


def timed_answers(peer: Peer, queries: list[str]) -> tuple[list[float], list[Rows]]:
    runs = [timed(partial(peer, sql)) for sql in queries]
    return [seconds for seconds, _ in runs], [rows for _, rows in runs]


def true_answers(table: Table, queries: list[str]) -> list[Rows]:
    """DuckDB's answers, for a benchmark that does not time it."""
    with open_duckdb(":memory:", read_only=False) as connection:
        connection.execute(f"CREATE TABLE t AS FROM '{table.file}'")
        return [fetch(connection, sql) for sql in queries]
