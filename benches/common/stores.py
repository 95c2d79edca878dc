"""A table loaded into each engine, and kept on disk so that the benchmarks load it once between them."""

import argparse
import hashlib
import json
import os
import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import duckdb

from benches.common.answers import timed
from benches.common.counters import peak_heap
from benches.common.datasets import CACHE, Table
from benches.common.peers import load_clickhouse, load_duckdb


@dataclass(frozen=True)
class Store:
    folder: Path
    load_seconds: float
    load_heap_bytes: int | None

    def files(self) -> list[Path]:
        return [file for file in self.folder.rglob("*") if file.is_file()]

    def bytes(self) -> int:
        return sum(file.stat().st_size for file in self.files())

    def cache(self) -> None:
        """Brings the files into the page cache, which they may have left since the load."""
        for path in self.files():
            with path.open("rb") as file:
                while file.read(1 << 20):
                    pass


def add_store_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--stores", type=Path, default=CACHE / "stores", help="where loaded tables are kept")
    parser.add_argument("--reload", action="store_true", help="load again, even if the engine is the same")


class Stores:
    def __init__(self, options: argparse.Namespace, table: Table) -> None:
        self.binary: str = options.pcube
        self.folder: Path = options.stores / table.file.stem
        self.reload: bool = options.reload
        self.table = table

    def pcube(self) -> Store:
        build = hashlib.sha256(Path(shutil.which(self.binary) or self.binary).read_bytes()).hexdigest()
        return self.kept("pcube", build, self.load_pcube)

    def duckdb(self) -> Store:
        return self.kept("duckdb", duckdb.__version__, partial(load_duckdb, self.table))

    def clickhouse(self) -> Store:
        return self.kept("clickhouse", version("chdb"), partial(load_clickhouse, self.table))

    def kept(self, engine: str, build: str, load: Callable[[Path], int | None]) -> Store:
        """The note is written last, so a load that broke off is done again."""
        folder, note, made_by = self.folder / engine, self.folder / f"{engine}.json", f"{build} {self.table}"
        if self.reload or not note.exists() or json.loads(note.read_text())["made_by"] != made_by:
            note.unlink(missing_ok=True)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            seconds, heap = timed(partial(load, folder))
            os.sync()
            note.write_text(json.dumps({"made_by": made_by, "seconds": seconds, "heap": heap}))
        noted = json.loads(note.read_text())
        store = Store(folder, noted["seconds"], noted["heap"])
        store.cache()
        return store

    def load_pcube(self, folder: Path) -> int:
        load = ["load", str(self.table.file), "--table", "t", "--dimensions", ",".join(self.table.dimensions)]
        steps = [load, ["sql", "OPTIMIZE t"]]
        return max(peak_heap_bytes([self.binary, *step, "--data", str(folder)]) for step in steps)


def peak_heap_bytes(command: list[str]) -> int:
    with (
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process,
        peak_heap(process.pid, every_seconds=0.02) as peak,
    ):
        _, errors = process.communicate()
    if process.returncode:
        raise RuntimeError(f"{command} failed: {errors}")
    return peak.bytes
