"""Random expressions, as text that both databases accept.

A rule is a template whose `{sort}` holes are filled by other rules, or by the terms in scope. The sorts are finer than
SQL's types, and steer clear of the differences that docs/sql.md lists:

| Sort | Holds |
|---|---|
| `int`, `dec`, `double`, `bool`, `text`, `date`, `time` | What they say |
| `part` | A whole number that PostgreSQL types as NUMERIC, such as a part of a date |
| `ratio` | A quotient whose digits end, which PostgreSQL therefore holds exactly |
| `quotient` | Any quotient or mean. PostgreSQL cuts its digits, so it is rounded or compared, but not computed with |
| `rough` | A number whose last places may differ, which is only shown |
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from random import Random

Rules = Mapping[str, Sequence[str]]


def listed(text: str) -> list[str]:
    """The templates between semicolons and line ends."""
    return [template.strip() for template in re.split(r"[;\n]", text) if template.strip()]


def choices(sort: str) -> list[str]:
    """The forms that pick one of their operands."""
    forms = """
        CASE WHEN {bool} THEN @ ELSE @ END; CASE {int} WHEN 1 THEN @ WHEN {int} THEN @ END
        coalesce(@, @); nullif(@, @); greatest(@, @); least(@, @, @)
    """
    return listed(forms.replace("@", f"{{{sort}}}"))


CONSTANTS: Rules = {
    "int": listed("0; 1; 2; 3; 7; 10; (-1); (-4); NULL::int"),
    "dec": listed("0.1; 0.30; 0.5; 1.005; 2.5; 3.0; (-0.25); (-1.5); 1e1"),
    "double": listed("0.5::float8; 2::float8; (-2.5)::float8; 0.1::float8"),
    "bool": listed("true; false; NULL::boolean"),
    "text": [f"'{text}'::text" for text in ("", "a", "ab", "B", " ", "İ", "é", "1", "-")],
    "date": listed("DATE '2024-02-29'; DATE '2023-12-31'; DATE '2021-01-03'; DATE '1969-07-20'"),
    "time": listed("TIMESTAMP '2024-01-31 23:59:59.5'; TIMESTAMP '2024-03-10 00:00:00'"),
    # The rest are never anything but constants.
    "count": listed("-2; -1; 0; 1; 2; 3; 20"),
    "length": listed("0; 1; 2; 5"),
    "places": listed("-1; 0; 1; 1; 2; 2; 3"),
    "divisor": listed("2.0; 0.1; 0.25; 8.0; (-0.5); 100.0; 0.02"),
    "compare": listed("=; <>; <; <=; >; >="),
    "not": ["", "NOT"],
    "rounding": listed("round; floor; ceil; trunc"),
    "unit": listed("second; minute; hour; day; week; month; quarter; year; decade"),
    "field": listed("day; week; month; quarter; year; decade; century; dow; isodow; doy; isoyear"),
    "interval": [
        f"INTERVAL '{text}'" for text in ("1 day", "1 month", "-13 months", "90 minutes", "1 year 2 days", "1.5 weeks")
    ],
    "pattern": [f"'{text}'" for text in ("a%", "%b", "_", "%i%", "İ%", "%É_", "a\\%", "%", "", "ab")],
}

RULES: Rules = {
    "int": choices("int")
    + listed("""
        ({int} + {int}); ({int} - {int} * {int}); (- {int}); abs({int}); ({int} / nullif({int}, 0)); ({int} % 3)
        mod({int}, nullif({int}, 0)); ({int} / 2 * 2); {dec}::int; {quotient}::int; {ratio}::bigint; {double}::int
        {part}::int; ({part}::bigint / 3); {bool}::int; length({text}); strpos({text}, {text}); ({date} - {date})
        position({text} IN {text}); width_bucket({dec}, -1, 2.5, 7); width_bucket({ratio}, 0, 3, 10)
        CASE WHEN 0 = 0 THEN {int} ELSE 5 / 0 END; CASE WHEN 1 > 2 THEN 99999::smallint ELSE {int} END
        coalesce(1, {int}, 1 % 0)
    """),
    "part": choices("part")
    + listed("""
        EXTRACT({field} FROM {date}); EXTRACT({field} FROM {time}); EXTRACT(hour FROM {time})
        EXTRACT(minute FROM {time}); round({int}, {places}); trunc({int}, {places}); ({part} - {int}); abs({part})
        ({part} % 5); (- {part})
    """),
    "dec": choices("dec")
    + listed("""
        ({dec} + {dec}); ({dec} - {int}); ({dec} * {dec}); ({part} * {dec}); (- {dec}); abs({dec}); sign({dec})
        ({dec} % nullif({dec}, 0)); {rounding}({dec}); round({dec}, {places}); trunc({dec}, {places}); {int}::numeric
        {dec}::numeric(20, 1); {quotient}::numeric(20, 2); {ratio}::numeric(24, 3); EXTRACT(second FROM {time})
        {double}::numeric(24, 2); round({double}::numeric, {places}); coalesce({int}, {dec})
    """),
    "ratio": choices("ratio")
    + listed("""
        ({dec} / {divisor}); ({int} / {divisor}); ({part} / 4); ({ratio} / {divisor}); ({ratio} + {dec})
        ({ratio} - {ratio}); ({ratio} * {dec}); ({int} * {ratio}); (- {ratio}); abs({ratio}); ({ratio} % 0.3)
        {rounding}({quotient}); round({quotient}, {places}); trunc({quotient}, {places}); sign({quotient})
        {rounding}({ratio}); round({ratio}, {places}); coalesce({ratio}, {int}); greatest({dec}, {ratio})
        CASE WHEN {bool} THEN {ratio} ELSE 0 END; CASE WHEN false THEN 1 / 0.0 ELSE {int} END
    """),
    "quotient": choices("quotient")
    + listed("""
        ({dec} / nullif({dec}, 0)); ({dec} / nullif({int}, 0)); ({part} / 3); ({int} / nullif({part}, 0))
        ({ratio} / 7); (100.0 * {int} / nullif({int}, 0)); (- {quotient}); abs({quotient}); {ratio}
    """),
    "double": choices("double")
    + listed("""
        ({double} + {double}); ({double} * {dec}); ({int} - {double}); ({double} / nullif({double}, 0)); abs({double})
        {rounding}({double}); sign({double}); sqrt(abs({double})); {dec}::float8; {ratio}::float8; (- {int} ^ 2)
        ({ratio} * {double}); (date_part('{field}', {date}) / 4); ({rounding}({int}) / 2); coalesce({ratio}, {double})
    """),
    "rough": listed("""
        ({quotient} * {dec}); ({quotient} + {quotient}); {quotient}::float8; ln(abs({double}) + 1); cbrt({double})
        exp(least({double}, 9)); power(abs({dec}), 1.5); log(abs({dec}) + 1); sqrt(abs({quotient})); (2 ^ - {length})
        log(2, abs({dec}) + 1); EXTRACT(epoch FROM {time})
    """),
    "bool": choices("bool")
    + listed("""
        ({int} {compare} {int}); ({dec} {compare} {int}); ({dec} {compare} {dec}); ({part} {compare} {dec})
        ({ratio} {compare} {dec}); ({ratio} {compare} {int}); ({ratio} {compare} {ratio}); ({int} {compare} {quotient})
        ({quotient} {compare} {dec}); ({ratio} {compare} '1.5'); ({double} {compare} {dec}); ({ratio} {compare} {double})
        ({text} {compare} {text}); ({date} {compare} {time}); ({time} {compare} '2024-02-01'); ({bool} {compare} {bool})
        ({bool} AND {bool}); ({bool} OR {bool} AND NOT {bool}); (NOT {bool}); (NOT {int} {compare} {int} IS NULL)
        ({int} {not} BETWEEN {int} AND {dec}); ({quotient} {not} BETWEEN {dec} AND 3); ({int} {not} IN (1, 2.5, {int}))
        ({ratio} {not} IN (3, 0.15, {dec})); ({text} {not} IN ('a', 'ab', {text})); ({quotient} IS {not} NULL)
        ({bool} IS {not} TRUE); ({bool} IS {not} FALSE); ({ratio} IS {not} DISTINCT FROM {dec})
        ({text} {not} LIKE {pattern}); ({text} {not} ILIKE {pattern}); ({text} || {text} LIKE {pattern})
        starts_with({text}, 'a'); (false AND 1 / 0 = 1); (true OR {int} > 1 / 0); {int}::int::boolean
    """),
    "text": choices("text")
    + listed("""
        lower({text}); upper({text}); ({text} || {text}); ({text} || {int} + 1); concat({text}, {int}, {bool})
        substring({text} FROM {count}); substring({text} FROM {count} FOR {length}); substr({text}, '2')
        left({text}, {count}); right({text}, {count}); trim({text}); trim(LEADING 'a' FROM {text}); rtrim({text}, {text})
        replace({text}, {text}, {text}); split_part({text}, {text}, 2); split_part({text}, 'a', -1)
        {int}::text; {date}::text; {time}::text; {bool}::text; round({dec}, 2)::text; ({text} || {bool})
    """),
    "date": choices("date") + listed("({date} + {int}::int); ({date} - 30); {time}::date; {time}::text::date"),
    "time": choices("time")
    + listed("""
        date_trunc('{unit}', {time}); date_trunc('{unit}', {date})::timestamp; ({time} + {interval}); {date}::timestamp
        ({date} - {interval}); ({time} + {interval} * 2); coalesce({date}, {time})
        date_bin(INTERVAL '15 minutes', {time}, TIMESTAMP '1900-01-01 00:05:00')
    """),
}

# Aggregates by the sort of their result. Their holes read rows.
AGGREGATES: Rules = {
    "int": listed("count(*); count({text}); count(DISTINCT {dec}); count(DISTINCT {ratio}); min({int}); max({int})"),
    "part": listed("sum({part}); max({part}); mode() WITHIN GROUP (ORDER BY {part})"),
    "dec": listed("sum({dec}); sum({int}::bigint); min({dec}); percentile_disc(0.5) WITHIN GROUP (ORDER BY {dec} DESC)"),
    "ratio": listed("sum({ratio}); min({ratio}); max({ratio}); percentile_disc(0.25) WITHIN GROUP (ORDER BY {ratio})"),
    "quotient": listed("avg({int}); avg({dec}); avg({part}); avg({ratio}); max({quotient})"),
    "double": listed("min({double}); max({double})"),
    "rough": listed("""
        sum({double}); avg({double}); sum({quotient}); avg({quotient}); var_pop({dec}); var_samp({int})
        stddev_samp({ratio}); percentile_cont(0.3) WITHIN GROUP (ORDER BY {dec})
    """),
    "bool": listed("bool_and({bool}); bool_or({bool})"),
    "text": listed("min({text}); max({text})"),
    "date": listed("min({date})"),
    "time": listed("max({time})"),
}


@dataclass(frozen=True)
class Scope:
    """The terms that an expression may read: a table's columns, or a query's keys and aggregates."""

    random: Random
    terms: Rules
    # If set, the expression is over groups, and its aggregates read this scope.
    rows: "Scope | None" = None

    def expression(self, sort: str, depth: int) -> str:
        if sort in RULES and depth > 0 and self.random.random() < 0.8:
            return self.fill(self.random.choice(RULES[sort]), depth - 1)
        return self.leaf(sort)

    def fill(self, template: str, depth: int) -> str:
        return re.sub(r"\{(\w+)\}", lambda hole: self.expression(hole[1], depth), template)

    def leaf(self, sort: str) -> str:
        if sort in self.terms and self.random.random() < 0.7:
            return self.random.choice(self.terms[sort])
        if self.rows and sort in AGGREGATES and self.random.random() < 0.8:
            return self.rows.aggregate(sort)
        if sort in CONSTANTS:
            return self.random.choice(CONSTANTS[sort])
        # No column or constant has this sort, so it takes a rule that needs none of it.
        return self.fill(self.random.choice([rule for rule in RULES[sort] if is_basic(rule)]), 0)

    def aggregate(self, sort: str) -> str:
        call = self.fill(self.random.choice(AGGREGATES[sort]), self.random.choice([0, 0, 1]))
        if self.random.random() < 0.2:
            call += self.fill(" FILTER (WHERE {bool})", 1)
        return f"({call})"


def is_basic(rule: str) -> bool:
    return all(hole in CONSTANTS for hole in re.findall(r"\{(\w+)\}", rule))
