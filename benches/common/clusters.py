"""A cluster of processes on loopback."""

import json
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import duckdb

from benches.common.datasets import Table
from benches.common.processes import Process, await_node, free_addresses, running

PATIENCE_SECONDS = 180


class Cluster:
    """The coordinators come first in `addresses` and `nodes`."""

    def __init__(self, pcube: str, folder: Path, stack: ExitStack, coordinators: int) -> None:
        self.pcube, self.folder, self.stack, self.first_worker = pcube, folder, stack, coordinators
        self.addresses = free_addresses(coordinators)
        self.coordinators = ",".join(self.addresses)
        self.nodes = [self.start(index) for index in range(coordinators)]

    def start(self, index: int, *flags: object, core: int | None = None) -> Process:
        role, others = ("coordinator", "--peers") if index < self.first_worker else ("worker", "--join")
        place = ["--data", self.folder / str(index), "--listen", self.addresses[index], others, self.coordinators]
        pin = [] if core is None else ["taskset", "--cpu-list", core]
        command = [*pin, self.pcube, role, *place, *flags]
        return self.stack.enter_context(running(*command, log=self.folder / f"{index}.log"))

    def restart(self, index: int, *flags: object, core: int | None = None) -> None:
        self.nodes[index].kill()
        self.nodes[index].wait()
        self.nodes[index] = self.start(index, *flags, core=core)

    def add_worker(self, core: int | None = None) -> None:
        self.addresses += free_addresses(1)
        self.nodes.append(self.start(len(self.nodes), core=core))
        await_node(self.pcube, self.addresses[-1])

    def run(self, *words: str) -> str:
        done = subprocess.run(
            [self.pcube, *words, "--connect", self.coordinators], capture_output=True, text=True, check=False
        )
        if done.returncode:
            raise RuntimeError(f"pcube {words[0]} failed: {done.stderr}")
        return done.stdout

    def status(self) -> Any:
        return json.loads(self.run("cluster", "status", "--format", "json"))

    def until(self, what: str, is_reached: Callable[[Any], bool]) -> Any:
        """The first status of which it is true."""
        end = time.monotonic() + PATIENCE_SECONDS
        while not is_reached(status := self.status()):
            if time.monotonic() > end:
                raise TimeoutError(f"the cluster did not come to have {what}")
            time.sleep(0.25)
        return status

    def settle(self, replicas: int = 3) -> Any:
        """Waits until every node is up, and every shard has a leader and so many current replicas."""

        def is_whole(status: Any) -> bool:
            whole = (s["leader"] and [r["lag"] for r in s["replicas"]] == [0] * replicas for s in status["shards"])
            return sum(node["up"] for node in status["nodes"]) == len(self.nodes) and all(whole)

        for address in self.addresses:
            await_node(self.pcube, address)
        return self.until("all nodes up and all shards whole", is_whole)

    def spread(self, replicas: int = 1) -> Any:
        """Waits until every worker also has its even share of the replicas."""

        def is_even(status: Any) -> bool:
            held = Counter(replica["node"] for shard in status["shards"] for replica in shard["replicas"]).values()
            is_moving = sum(held) != replicas * len(status["shards"])
            return len(held) == len(self.nodes) - self.first_worker and max(held) - min(held) <= 1 and not is_moving

        self.until("an even spread of shards", is_even)
        return self.settle(replicas)

    def load(self, table: Table, shards: int, replicas: int) -> None:
        """Makes the table `t`. Only CREATE TABLE can set its replicas."""
        described = duckdb.execute(f"DESCRIBE FROM '{table.file}'").fetchall()
        columns = ", ".join(f"{name} {kind}" for name, kind, *_ in described)
        settings = f"dimensions = '{', '.join(table.dimensions)}', shards = {shards}, replicas = {replicas}"
        self.run("sql", f"CREATE TABLE t ({columns}) WITH ({settings})")
        self.run("load", str(table.file), "--table", "t")
        self.run("sql", "OPTIMIZE t")


@contextmanager
def local_cluster(pcube: str, coordinators: int, workers: int) -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        cluster = Cluster(pcube, Path(folder), stack, coordinators)
        for _ in range(workers):
            cluster.add_worker()
        cluster.settle()
        yield cluster
