"""Runs random statements on pcube and on PostgreSQL, and prints those on which they differ."""

import argparse
import signal
import sys
from collections import Counter
from dataclasses import dataclass, field
from random import Random

from answers import bounds_fault, exact_fault
from databases import Pcube, Postgres, RefusedError, pcube, postgres
from statements import QUERIES, WRITES, Query
from tables import Table

ROWS = 80
QUERIES_PER_SEED = 60
WRITES_PER_SEED = 4
BUDGETS = (0, 3, 10)


@dataclass(frozen=True)
class Trial:
    ours: Pcube
    theirs: Postgres
    counts: Counter[str] = field(default_factory=Counter)

    def run(self, seed: int) -> None:
        table = Table(f"t{seed}", Random(seed))
        insert = table.insert(ROWS)
        self.theirs.rows(f"{table.create()}; {insert}")
        self.ours.frames(f"{table.create()} {table.layout()}")
        self.ours.frames(insert)
        for _ in range(QUERIES_PER_SEED):
            self.check(seed, table.random.choice(QUERIES)(table))
        for _ in range(WRITES_PER_SEED):
            write = table.random.choice(WRITES)(table)
            if not self.check(seed, Query(f"SELECT * FROM {table.name} ORDER BY id"), write):
                break
        self.ours.frames(f"DROP TABLE {table.name}")

    def check(self, seed: int, query: Query, write: str | None = None) -> bool:
        """Runs the write, if there is one, and then the query. False if the databases differ."""
        try:
            truth = [self.theirs.rows(sql) for sql in (write, query.sql) if sql][-1]
        except RefusedError:
            # Whether an overflow or the like is met depends on the plan, so pcube need not meet it.
            self.counts["refused by PostgreSQL"] += 1
            return True
        try:
            if write:
                self.ours.frames(write)
            fault = exact_fault(self.ours.frames(query.sql)[-1], truth) or self.early_fault(query, truth)
        except RefusedError as error:
            fault = f"refused: {error}"
        self.counts["different" if fault else "alike"] += 1
        if fault:
            print(f"seed {seed}: {write or query.sql}\n    {fault}", flush=True)
        return not fault

    def early_fault(self, query: Query, truth: list[list[object]]) -> str | None:
        if query.keys is None:
            return None
        try:
            for budget in BUDGETS:
                self.ours.frames(f"SET budget = {budget}")
                for frame in self.ours.frames(query.sql):
                    self.counts["frames with bounds"] += not frame["exact"]
                    if fault := bounds_fault(frame, truth, query.keys):
                        return f"with a budget of {budget}, {fault}"
        finally:
            self.ours.frames("RESET budget")
        return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pcube", default="target/debug/pcube", help="the binary")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=30, help="how many seeds, each with a table of its own")
    options = parser.parse_args()
    # Unwinding stops the server, which would outlive a plain kill.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with postgres() as theirs, pcube(options.pcube) as ours:
        trial = Trial(ours, theirs)
        for seed in range(options.first, options.first + options.seeds):
            trial.run(seed)
    counts = trial.counts
    print(", ".join(f"{count} {what}" for what, count in sorted(counts.items())))
    # A grammar whose statements PostgreSQL mostly refuses would test nothing.
    return int(counts["different"] > 0 or counts["refused by PostgreSQL"] * 10 > counts["alike"])


if __name__ == "__main__":
    sys.exit(main())
