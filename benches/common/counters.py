"""What Linux has counted for a process or a port."""

import re
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path


def cpu_seconds(pid: int) -> float:
    """To the nanosecond, and with the threads that have ended, which /proc does not give both at once."""
    clock = ~pid << 3 | 2  # As clock_getcpuclockid(3), which Python lacks.
    return time.clock_gettime(clock)


def total(name: str, text: str) -> int:
    return sum(map(int, re.findall(rf"\b{name}:\s*(\d+)", text)))


def heap_bytes(pid: int) -> int:
    """Resident anonymous memory. Mapped files do not count."""
    return 1024 * total("RssAnon", Path(f"/proc/{pid}/status").read_text())


def disk_bytes_read(pid: int) -> int:
    return total("read_bytes", Path(f"/proc/{pid}/io").read_text())


@dataclass
class Peak:
    bytes: int = 0


@contextmanager
def peak_heap(pid: int, every_seconds: float) -> Iterator[Peak]:
    """Samples a process's heap until it or the block ends. The kernel's own peak would count mapped files."""
    peak, done = Peak(), threading.Event()

    def sample() -> None:
        while True:
            is_last = done.wait(every_seconds)
            try:
                peak.bytes = max(peak.bytes, heap_bytes(pid))
            except (FileNotFoundError, ProcessLookupError):
                return
            if is_last:
                return

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield peak
    finally:
        done.set()
        sampler.join()


def traffic(addresses: list[str]) -> tuple[int, int]:
    """Bytes of payload, and packets with any, both ways on the open connections that these addresses accepted."""
    chosen = " or ".join(f"src {address}" for address in addresses)
    sockets = subprocess.check_output(["ss", "--tcp", "--info", "--numeric", chosen], text=True)
    return total("bytes_(?:sent|received)", sockets), total("data_segs_(?:in|out)", sockets)
