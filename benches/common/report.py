"""The flags and the Markdown that the benchmarks share."""

import argparse


def arguments(description: str | None, queries: int | None = None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--pcube", default="target/release/pcube")
    if queries:
        parser.add_argument("--queries", type=int, default=queries, help="how many range queries")
        parser.add_argument("--seed", type=int, default=1)
    return parser


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    row(*names)
    print("|---" * len(names) + "|")


def figure(value: float) -> str:
    """Three digits or more, and never an exponent."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{round(value, 3):.3g}"


def duration(seconds: float) -> str:
    return f"{figure(seconds)} s" if seconds >= 1 else f"{figure(seconds * 1e3)} ms"


def size(count: float) -> str:
    return f"{figure(count / 1e6)} MB" if count >= 1e6 else f"{figure(count / 1e3)} kB"
