"""The tables that the query benchmarks use, and the queries."""

import datetime
import random
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import duckdb

CACHE = Path(tempfile.gettempdir()) / "pcube-benches"

# Queries on lineitem.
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


@dataclass(frozen=True)
class Table:
    file: Path
    dimensions: list[str]
    measure: str
    peer_order: str


def lineitem(scale: str) -> Table:
    """Nine columns of TPC-H's lineitem, generated once. Scale 1 has 6 million rows."""
    dimensions = ["l_shipdate", "l_discount", "l_quantity", "l_suppkey", "l_returnflag", "l_shipmode"]
    file = CACHE / f"lineitem-{scale}.parquet"
    if not file.exists():
        CACHE.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            generator = Path(sys.executable).with_name("tpchgen-cli")
            subprocess.run([generator, "parquet", "-s", scale, "--tables=lineitem", "-o", scratch], check=True)
            columns = ", ".join([*dimensions, "l_linestatus", "l_extendedprice", "l_tax"])
            duckdb.execute(f"COPY (SELECT {columns} FROM '{scratch}/lineitem.parquet') TO '{scratch}/cut.parquet'")
            Path(scratch, "cut.parquet").rename(file)
    return Table(file, dimensions, "l_extendedprice", "l_returnflag, l_shipmode, l_discount, l_quantity, l_shipdate")


def twelve_dimensions(rows: int) -> Table:
    """Independent uniform dimensions of 100 values each: the worst case for a tree."""
    dimensions = [f"d{number}" for number in range(12)]
    file = CACHE / f"twelve-{rows}.parquet"
    if not file.exists():
        CACHE.mkdir(exist_ok=True)
        columns = ", ".join(f"CAST(hash(i || '{name}') % 100 AS INTEGER) AS {name}" for name in [*dimensions, "amount"])
        duckdb.execute(f"COPY (SELECT {columns} FROM range({rows}) t(i)) TO '{file}'")
    return Table(file, dimensions, "amount", "d0, d1, d2, d3")


def named(name: str) -> Table:
    """A TPC-H scale factor, or 'twelve'."""
    return twelve_dimensions(6_000_000) if name == "twelve" else lineitem(name)


def shapes(table: Table) -> dict[str, str]:
    """The queries other than ranges that suit a table, by name."""
    is_lineitem = table.file.stem.startswith("lineitem")
    return {name: " ".join(sql.split()) for name, sql in SHAPES.items() if is_lineitem}


def literal(value: object) -> str:
    if isinstance(value, datetime.date):
        return f"DATE '{value}'"
    return f"'{value}'" if isinstance(value, str) else str(value)


def range_queries(table: Table, count: int, seed: int) -> list[str]:
    """The pCube paper's mix: each dimension is a prefix (30%), a range (10%), a point (10%) or free."""
    chance = random.Random(seed)
    rows = duckdb.execute(f"SELECT {', '.join(table.dimensions)} FROM '{table.file}' LIMIT 20000").fetchall()

    def test(place: int, name: str) -> str:
        first, second = (chance.choice(rows)[place] for _ in range(2))
        low, high = map(literal, sorted([first, second]))
        forms = [f"{name} <= {literal(first)}", f"{name} BETWEEN {low} AND {high}", f"{name} = {literal(first)}", ""]
        return chance.choices(forms, weights=[3, 1, 1, 5])[0]

    def query() -> str:
        tests = " AND ".join(filter(None, (test(place, name) for place, name in enumerate(table.dimensions))))
        return f"SELECT count(*), sum({table.measure}) FROM t" + (f" WHERE {tests}" if tests else "")

    return [query() for _ in range(count)]
