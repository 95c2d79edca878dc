"""psycopg, pandas, SQLAlchemy and asyncpg."""

import asyncio
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import asyncpg
import pandas
import psycopg
import psycopg2
import pytest
import sqlalchemy
from harness import SLOW_QUERY, TRIPS, Server, eventually

CREATE = "CREATE TABLE v (b BOOLEAN, i BIGINT, d DECIMAL(38,9), f DOUBLE PRECISION, day DATE, at TIMESTAMP, t TEXT)"
AT = datetime(1999, 12, 31, 23, 59, 59, 999_999, tzinfo=UTC).replace(tzinfo=None)
ROWS = [
    (True, -(2**63), Decimal("-12345678901234567890123456789.000000001"), float("-inf"), date.min, AT, "é'\\\t"),
    (False, 7, Decimal("0.000100000"), 0.1, date.max, AT, ""),
    (None,) * 7,
]
SELECT = "SELECT * FROM v ORDER BY i LIMIT 9"


@pytest.mark.parametrize("placeholder", ["%s", "%t", "%b"])
def test_psycopg_round_trips_every_type(empty: Server, placeholder: str) -> None:
    with psycopg.connect(empty.dsn) as connection, connection.cursor(binary=placeholder == "%b") as cursor:
        cursor.execute(CREATE)
        cursor.executemany(f"INSERT INTO v VALUES ({', '.join([placeholder] * 7)})", ROWS)
        assert cursor.execute(SELECT).fetchall() == ROWS
        elsewhere = AT.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=5)))
        assert cursor.execute(f"SELECT count(*) FROM v WHERE at = {placeholder}", [elsewhere]).fetchone() == (2,)


def test_psycopg_prepares_repeated_queries(trips: Server) -> None:
    with psycopg.connect(trips.dsn) as connection:
        for limit in range(10):
            found = connection.execute("SELECT count(*) FROM trips WHERE n < %s AND mode = %s", [limit, "bus"])
            assert found.fetchone() == (sum(mode == "bus" for _, _, mode in TRIPS[:limit]),)
        with pytest.raises(psycopg.errors.UndefinedColumn):
            connection.execute("SELECT sum(miles) FROM trips")
        connection.rollback()
        assert connection.execute("SELECT count(*) FROM trips").fetchone() == (len(TRIPS),)


def test_psycopg_copies_and_learns_that_rollback_undoes_nothing(empty: Server) -> None:
    empty.sql(CREATE)
    with psycopg.connect(empty.dsn) as connection:
        with connection.cursor().copy("COPY v FROM STDIN") as copy:
            for row in ROWS:
                copy.write_row(row)
        with pytest.raises(psycopg.NotSupportedError, match="already committed"):
            connection.rollback()
        assert connection.execute(SELECT).fetchall() == ROWS


def test_psycopg_cancels(trips: Server) -> None:
    with psycopg.connect(trips.dsn) as connection, ThreadPoolExecutor() as pool:
        running = pool.submit(connection.execute, SLOW_QUERY)
        eventually(trips.is_busy)
        connection.cancel_safe()
        assert isinstance(running.exception(), psycopg.errors.QueryCanceled)


@pytest.mark.parametrize("driver", ["psycopg", "psycopg2"])
def test_pandas_reads_through_sqlalchemy(trips: Server, driver: str) -> None:
    engine = sqlalchemy.create_engine(trips.dsn.replace("postgresql", f"postgresql+{driver}"))
    sql = "SELECT mode, count(*) AS trips FROM trips WHERE metres < %(most)s GROUP BY mode"
    frame = pandas.read_sql(sql, engine, params={"most": 500}, index_col="mode")
    assert frame["trips"].to_dict() == Counter(mode for _, metres, mode in TRIPS if metres < 500)
    assert sqlalchemy.inspect(engine).get_table_names() == ["trips"]
    assert sqlalchemy.inspect(engine).get_schema_names() == ["information_schema", "public"]
    assert sorted(pandas.read_sql("trips", engine).itertuples(index=False, name=None)) == TRIPS
    engine.dispose()


def test_pandas_appends(empty: Server) -> None:
    engine = sqlalchemy.create_engine(empty.dsn.replace("postgresql", "postgresql+psycopg"))
    frame = pandas.DataFrame({"x": [1, 2], "f": [0.5, None], "s": ["a", "b"]})
    for _ in range(2):
        frame.to_sql("t", engine, index=False, if_exists="append", method="multi")
    assert empty.sql("SELECT sum(x), sum(f), max(s) FROM t") == [[6, 1.0, "b"]]
    engine.dispose()


def test_psycopg2_round_trips_every_type(empty: Server) -> None:
    with psycopg2.connect(empty.dsn) as connection, connection.cursor() as cursor:
        cursor.execute(CREATE)
        cursor.executemany(f"INSERT INTO v VALUES ({', '.join(['%s'] * 7)})", ROWS)
        cursor.execute(SELECT)
        assert cursor.fetchall() == ROWS


def test_asyncpg_round_trips_every_type(empty: Server) -> None:
    # To asyncpg, Python's first and last dates mean the infinities.
    rows = [(*row[:4], row[4] and date(1969, 7, 20), *row[5:]) for row in ROWS]

    async def round_trip() -> list[tuple[object, ...]]:
        connection = await asyncpg.connect(empty.dsn)
        await connection.execute(CREATE)
        await connection.executemany("INSERT INTO v VALUES ($1, $2, $3, $4, $5, $6, $7)", rows)
        found = [tuple(record) for record in await connection.fetch(SELECT)]
        await connection.close()
        return found

    assert asyncio.run(round_trip()) == rows
