"""Holds pcube's frames against PostgreSQL's rows."""

from datetime import date, datetime
from decimal import Decimal
from typing import Any

from databases import Frame, Row

# How far a DOUBLE may be from PostgreSQL's number, as a share of it or of 1. Other types must be equal.
TOLERANCE = Decimal("1e-12")


def order(cell: Any, truth: Any, sql_type: str) -> int:
    """Below zero if pcube's value is the lesser, and zero if they agree. Neither is NULL."""
    if isinstance(truth, datetime):
        cell = datetime.fromisoformat(cell)
    elif isinstance(truth, date):
        cell = date.fromisoformat(cell)
    elif sql_type == "DOUBLE" or isinstance(truth, float):
        truth = Decimal(truth)
        if abs(Decimal(cell) - truth) <= TOLERANCE * max(abs(truth), Decimal(1)):
            return 0
    return int(cell > truth) - int(cell < truth)


def holds(cell: Any, truth: Any, sql_type: str) -> bool:
    """Whether the cell is the truth, or an interval around it."""
    if not isinstance(cell, dict):
        return cell is truth if cell is None or truth is None else order(cell, truth, sql_type) == 0
    if truth is None:
        return bool(cell.get("null"))
    from_below = cell["lo"] is None or order(cell["lo"], truth, sql_type) <= 0
    return from_below and (cell["hi"] is None or order(cell["hi"], truth, sql_type) >= 0)


def matches(row: Row, truth: Row, frame: Frame) -> bool:
    """Whether the row's cells hold those of `truth`, which may be just the first few."""
    cells = zip(row, truth, frame["columns"], strict=False)
    return all(holds(cell, expected, column["type"]) for cell, expected, column in cells)


def exact_fault(frame: Frame, truth: list[Row]) -> str | None:
    if not frame["exact"]:
        return "the last frame is not exact"
    for row, expected in zip(frame["rows"], truth, strict=False):
        if not matches(row, expected, frame):
            return f"{row} should be {expected}"
    return None if len(frame["rows"]) == len(truth) else f"{len(frame['rows'])} rows should be {len(truth)}"


def bounds_fault(frame: Frame, truth: list[Row], keys: int) -> str | None:
    """What an early frame claims that is false. The first `keys` columns tell rows apart."""
    found = 0
    for place, row in enumerate(frame["rows"]):
        expected = next((each for each in truth if matches(row, each[:keys], frame)), None)
        if expected is None and place not in frame["uncertain_rows"]:
            return f"{row} is said to be certain, and is not in the answer"
        if expected is not None and not matches(row, expected, frame):
            return f"{row} does not hold {expected}"
        found += expected is not None
    return None if frame["more_rows"] or found == len(truth) else "rows are missing, and the frame does not say so"
