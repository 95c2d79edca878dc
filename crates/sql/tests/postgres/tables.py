"""A random table, with values that often tie, end in a half or fall on a boundary."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random

from grammar import Scope


@dataclass(frozen=True)
class Column:
    name: str
    sql_type: str
    sort: str
    draw: Callable[[Random], object]


def moment(random: Random) -> datetime:
    start = datetime.fromisoformat(random.choice(["2023-12-20", "2024-02-20", "2020-12-25", "1969-12-25"]))
    return start + timedelta(days=random.randrange(20), seconds=random.choice([0, 0.25, 1799.5, 43_200, 86_399]))


def word(random: Random) -> str:
    return "".join(random.choices("aabBi İéßᾳ-%1", k=random.randrange(4)))


COLUMNS = [
    Column("g", "SMALLINT", "int", lambda random: random.randrange(25)),
    Column("k", "INTEGER", "int", lambda random: random.randint(-6, 9)),
    Column("p", "DECIMAL(9,2)", "dec", lambda random: random.randint(-20, 60) * random.choice([1, 5, 10]) / 100),
    Column("q", "DECIMAL(20,3)", "dec", lambda random: random.randint(-8, 40) * 125 / 1000),
    Column("x", "DOUBLE PRECISION", "double", lambda random: random.randint(-30, 30) / random.choice([2, 10])),
    Column("b", "BOOLEAN", "bool", lambda random: random.random() < 0.5),
    Column("s", "TEXT", "text", word),
    Column("d", "DATE", "date", lambda random: moment(random).date()),
    Column("ts", "TIMESTAMP", "time", moment),
]


@dataclass(frozen=True)
class Table:
    """Its rows are numbered by `id`, which gives every listing one right order."""

    name: str
    random: Random

    def create(self) -> str:
        columns = ", ".join(f"{column.name} {column.sql_type}" for column in COLUMNS)
        return f"CREATE TABLE {self.name} (id INTEGER, {columns})"

    def layout(self) -> str:
        """pcube's options. Small leaves give a small table a deep tree."""
        dimensions = ", ".join(column.name for column in self.random.sample(COLUMNS, 2))
        return f"WITH (dimensions = '{dimensions}', shards = {self.random.randint(1, 3)}, leaf_rows = 4)"

    def insert(self, count: int) -> str:
        def cell(column: Column) -> str:
            return "NULL" if self.random.random() < 0.1 else f"'{column.draw(self.random)}'"

        rows = (f"({row}, {', '.join(map(cell, COLUMNS))})" for row in range(count))
        return f"INSERT INTO {self.name} VALUES {', '.join(rows)}"

    def scope(self) -> Scope:
        terms: dict[str, list[str]] = {}
        for column in COLUMNS:
            terms.setdefault(column.sort, []).append(column.name)
        return Scope(self.random, terms)
