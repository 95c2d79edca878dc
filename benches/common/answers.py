"""Timing answers, and checking them against DuckDB's."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from benches.common.processes import Shell

Rows = Sequence[Sequence[Any]]
Result = TypeVar("Result")


def timed(work: Callable[[], Result]) -> tuple[float, Result]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def holds(cell: Any, truth: Any) -> bool:
    if not isinstance(cell, dict):
        is_rounded = isinstance(cell, float) and truth is not None
        return math.isclose(cell, truth, rel_tol=1e-12) if is_rounded else bool(cell == truth)
    if truth is None:
        return bool(cell.get("null"))
    low, high = cell["lo"], cell["hi"]
    return (low is None or low <= float(truth)) and (high is None or float(truth) <= high)


def check(sql: str, frame: Any, truth: Rows) -> None:
    """Raises unless the frame holds the truth, row for row."""
    if "error" in frame:
        raise RuntimeError(f"{sql}: {frame['error']['message']}")
    for ours, theirs in zip(frame["rows"], truth, strict=True):
        if not all(holds(*pair) for pair in zip(ours, theirs, strict=True)):
            raise AssertionError(f"{sql}: {ours} does not hold {theirs}")


def check_last(sql: str, frame: Any, truth: Rows, within_percent: int = 0) -> None:
    """Also raises if the query stopped short of what was asked, since wide bounds hold any truth."""
    check(sql, frame, truth)
    for ours, theirs in zip(frame["rows"], truth):
        for cell, value in zip(ours, theirs):
            if isinstance(cell, dict) and not (within_percent and is_within(cell["est"], value, within_percent)):
                raise AssertionError(f"{sql}: {cell} is not within {within_percent}% of {value}")


def is_within(estimate: float, truth: Any, percent: int) -> bool:
    return abs(estimate - float(truth)) <= abs(float(truth)) * (percent / 100 + 1e-12)


def checked_seconds(pcube: Shell, queries: list[str], truths: list[Rows], within_percent: int = 0) -> list[float]:
    """The time of each query."""
    pcube.run(f"SET within = '{within_percent}%'")
    runs = [timed(partial(pcube.run, sql)) for sql in queries]
    for sql, truth, (_, frame) in zip(queries, truths, runs, strict=True):
        check_last(sql, frame, truth, within_percent)
    return [seconds for seconds, _ in runs]
