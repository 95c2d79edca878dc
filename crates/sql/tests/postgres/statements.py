"""Random statements. Each shape is a function of a table, and each query has just one right order."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from grammar import RULES, Scope
from tables import COLUMNS, Table

SHOWN = list(RULES)
COMPARABLE = [sort for sort in RULES if sort != "rough"]
# Two quotients that are equal may be cut at different places, and so be two groups in PostgreSQL.
KEYS = [sort for sort in COMPARABLE if sort != "quotient"]
# PostgreSQL can forget that a subtotal leaves out a key if it folds to a constant, so these keys are not random.
SUBTOTAL_KEYS = [
    ("int", "k"),
    ("bool", "(k > 0)"),
    ("bool", "(k IS NULL)"),
    ("bool", "b"),
    ("dec", "round(q)"),
    ("ratio", "(p / 0.25)"),
    ("part", "EXTRACT(month FROM d)"),
    ("text", "lower(s)"),
    ("time", "date_trunc('week', ts)"),
]


@dataclass(frozen=True)
class Query:
    sql: str
    # So many of its first columns tell its rows apart. If set, its early frames are checked too.
    keys: int | None = None


def outputs(scope: Scope, count: int) -> list[str]:
    return [scope.expression(scope.random.choice(SHOWN), scope.random.randint(0, 3)) for _ in range(count)]


def clause(scope: Scope, word: str) -> str:
    return f" {word} {scope.expression('bool', 2)}" if scope.random.random() < 0.5 else ""


def sort_key(scope: Scope) -> str:
    direction = scope.random.choice(["", " DESC", " NULLS FIRST", " DESC NULLS LAST"])
    # By itself, a constant would be taken for a position.
    return f"coalesce({scope.expression(scope.random.choice(KEYS), 1)}){direction}"


def positions(count: int) -> str:
    return ", ".join(f"({place})" if place % 2 else str(place) for place in range(1, count + 1))


def group_keys(table: Table, count: int) -> tuple[list[str], Scope]:
    """Different keys that each read a column, and the scope of the groups that they make."""
    rows = table.scope()
    names = "|".join(column.name for column in COLUMNS)
    sorts: dict[str, str] = {}
    while len(sorts) < count:
        sort = table.random.choice(KEYS)
        key = rows.expression(sort, table.random.randint(0, 1))
        if re.search(rf"(?<!')\b({names})\b", key):
            sorts[key] = sort
    terms = {sort: [key for key in sorts if sorts[key] == sort] for sort in sorts.values()}
    return list(sorts), Scope(table.random, terms, rows)


def constants(table: Table) -> Query:
    return Query(f"SELECT {', '.join(outputs(Scope(table.random, {}), 2))}")


def listing(table: Table) -> Query:
    rows = table.scope()
    order = table.random.choice(["id", f"{sort_key(rows)}, id LIMIT 9 OFFSET 2"])
    return Query(f"SELECT id, {', '.join(outputs(rows, 2))} FROM {table.name}{clause(rows, 'WHERE')} ORDER BY {order}")


def distinct(table: Table) -> Query:
    keys, _ = group_keys(table, 2)
    return Query(f"SELECT DISTINCT {', '.join(keys)} FROM {table.name} ORDER BY {positions(2)}")


def totals(table: Table) -> Query:
    rows = table.scope()
    shown = ", ".join(["count(*)", *outputs(Scope(table.random, {}, rows), 2)])
    return Query(f"SELECT {shown} FROM {table.name}{clause(rows, 'WHERE')}", keys=0)


def grouped(table: Table) -> Query:
    keys, groups = group_keys(table, table.random.randint(1, 2))
    order = table.random.choice([positions(len(keys)), f"{sort_key(groups)}, {positions(len(keys))} LIMIT 4"])
    return Query(
        f"SELECT {', '.join(keys + outputs(groups, 2))} FROM {table.name}{clause(table.scope(), 'WHERE')} "
        f"GROUP BY {', '.join(keys)}{clause(groups, 'HAVING')} ORDER BY {order}",
        keys=len(keys),
    )


def subtotals(table: Table) -> Query:
    chosen = table.random.sample(SUBTOTAL_KEYS, 2)
    keys = [key for _, key in chosen]
    groups = Scope(table.random, {sort: [key] for sort, key in chosen}, table.scope())
    both = ", ".join(keys)
    sets = table.random.choice([f"ROLLUP ({both})", f"CUBE ({both})", f"GROUPING SETS ({both}, ())"])
    shown = ", ".join([both, f"GROUPING({both})", *outputs(groups, 2)])
    return Query(f"SELECT {shown} FROM {table.name} GROUP BY {sets} ORDER BY {positions(3)}", keys=3)


def update(table: Table) -> str:
    change = table.random.choice(["k = {quotient}", "p = {quotient}", "q = {ratio}", "s = {text}", "d = {time}"])
    return table.scope().fill(f"UPDATE {table.name} SET {change} WHERE {{bool}}", 2)


def delete(table: Table) -> str:
    return table.scope().fill(f"DELETE FROM {table.name} WHERE {{bool}} AND id % 3 = {{length}}", 2)


QUERIES: list[Callable[[Table], Query]] = [constants, listing, listing, distinct, totals, grouped, grouped, subtotals]
WRITES: list[Callable[[Table], str]] = [update, delete]
