"""`SELECT *` by each way in, beside DuckDB writing CSV: the wait for the first rows, the whole time, and the peak heap.

python -m benches.queries.long_results crates/cli/data/nycflights13.parquet
"""

import json
import socket
import struct
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import duckdb

from benches.common.counters import Peak, peak_heap
from benches.common.processes import await_node, free_addresses, running
from benches.common.report import arguments, duration, header, row, size

SQL = "SELECT * FROM t"
CHUNK_BYTES = 1 << 16
# More than any heading, so that what comes after it is rows.
FIRST_ROWS_BYTES = 4096
Watch = Callable[[int], None]


def from_command(watch: Watch, *command: object, rows: int) -> Iterator[bytes]:
    with subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE) as process:
        assert process.stdout
        watch(process.pid)
        lines = 0
        for chunk in iter(partial(process.stdout.read, FIRST_ROWS_BYTES), b""):
            lines += chunk.count(b"\n")
            yield chunk
    assert (process.returncode, lines) == (0, rows + 1)


def from_http(address: str) -> Iterator[bytes]:
    body, headers = json.dumps({"sql": SQL}).encode(), {"Content-Type": "application/json"}
    tail = b""
    with urllib.request.urlopen(urllib.request.Request(f"http://{address}/v1/query", body, headers)) as reply:
        for chunk in iter(partial(reply.read1, CHUNK_BYTES), b""):
            tail = (tail + chunk)[-FIRST_ROWS_BYTES:]
            yield chunk
    assert b'"more_rows":false' in tail and b'"error"' not in tail


def from_postgres(address: str, rows: int) -> Iterator[bytes]:
    """Speaks the protocol itself, since psql and most drivers gather a whole result first."""
    host, port = address.split(":")
    startup, query = b"\0\3\0\0user\0bench\0\0", SQL.encode() + b"\0"
    with socket.create_connection((host, int(port))) as server:
        server.sendall(struct.pack(">I", 4 + len(startup)) + startup + b"Q" + struct.pack(">I", 4 + len(query)) + query)
        tail = b""
        while f"SELECT {rows}\0".encode() not in tail:
            chunk = server.recv(CHUNK_BYTES)
            assert chunk, tail
            tail = (tail + chunk)[-64:]
            yield chunk


def measure(name: str, read: Callable[[Watch], Iterator[bytes]], server: int | None = None) -> None:
    with ExitStack() as stack:
        peaks: list[Peak] = []

        def watch(pid: int) -> None:
            peaks.append(stack.enter_context(peak_heap(pid, every_seconds=0.005)))

        if server:
            watch(server)
        start, first, received = time.perf_counter(), 0.0, 0
        for chunk in read(watch):
            received += len(chunk)
            if not first and received >= FIRST_ROWS_BYTES:
                first = time.perf_counter() - start
        whole = time.perf_counter() - start
    row(name, duration(first), duration(whole), " + ".join(size(peak.bytes) for peak in peaks))


def compare(pcube: str, file: Path, scratch: Path) -> None:
    data, peer = scratch / "pcube", scratch / "peer.db"
    subprocess.run([pcube, "load", file, "--table", "t", "--data", data], check=True, capture_output=True)
    with duckdb.connect(peer) as database:
        [(rows,)] = database.execute("CREATE TABLE t AS FROM read_parquet(?)", [str(file)]).fetchall()
    header(f"{rows:,} rows", "First rows", "All rows", "Peak heap")
    csv = pcube, "sql", SQL, "--format", "csv"
    measure("The command", lambda watch: from_command(watch, *csv, "--data", data, rows=rows))
    rpc, http, postgres = free_addresses(3)
    ways: dict[str, Callable[[Watch], Iterator[bytes]]] = {
        "RPC, server + command": lambda watch: from_command(watch, *csv, "--connect", rpc, rows=rows),
        "HTTP": lambda _: from_http(http),
        "PostgreSQL": lambda _: from_postgres(postgres, rows),
    }
    for name, read in ways.items():
        with running(pcube, "serve", "--data", data, "--listen", rpc, "--http", http, "--postgres", postgres) as server:
            await_node(pcube, rpc)
            measure(name, read, server.pid)
    script = "import duckdb, sys; duckdb.connect(sys.argv[1]).execute(\"COPY t TO '/dev/stdout' (FORMAT csv)\")"
    measure("DuckDB, in Python", lambda watch: from_command(watch, sys.executable, "-c", script, peer, rows=rows))


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="Parquet files with no line break in any value")
    options = parser.parse_args()
    for file in options.files:
        with tempfile.TemporaryDirectory() as scratch:
            compare(options.pcube, file, Path(scratch))


if __name__ == "__main__":
    main()
