"""What a dead node costs a cluster of three coordinators and three workers, and what an idle one costs. Linux only.

Each node in turn gets SIGKILL while one client reads and another writes, and is then started again.

    python -m benches.cluster.failover
"""

import json
import signal
import time
from concurrent.futures import ThreadPoolExecutor

from benches.common.clusters import Cluster, local_cluster
from benches.common.counters import cpu_seconds
from benches.common.processes import Shell, shell
from benches.common.report import arguments

READ = "SELECT count(*), sum(distance) FROM flights WHERE dep_delay > 15 AND air_time > 100"
WRITE = "INSERT INTO log VALUES " + ", ".join(f"({n})" for n in range(12))


def longest_pause(client: Shell, sql: str, seconds: float) -> tuple[float, int, int]:
    """The longest time between successes, how many there were, and how many failures."""
    last = start = time.perf_counter()
    longest, successes, failures = 0.0, 0, 0
    while last < start + seconds:
        if "error" in client.attempt(sql):
            failures += 1
        else:
            now = time.perf_counter()
            longest, last, successes = max(longest, now - last), now, successes + 1
        time.sleep(0.01)
    return longest, successes, failures


def kill_each(cluster: Cluster, how: signal.Signals) -> None:
    cluster.run("demo")
    cluster.run("sql", "CREATE TABLE log (n INT) WITH (dimensions = 'n', shards = 6);" + WRITE)
    acknowledged, failed = 1, 0
    for victim, address in enumerate(cluster.addresses):
        status = cluster.settle()
        leads = any(node["address"] == address and node["id"] == status["leader"] for node in status["nodes"])
        # The clients start on the victim if it is a coordinator.
        connect = ",".join(sorted(cluster.addresses[:3], key=address.__ne__))
        with (
            shell(cluster.pcube, "--connect", connect) as reader,
            shell(cluster.pcube, "--connect", connect, "--key", victim) as writer,
            ThreadPoolExecutor() as pool,
        ):
            reads, writes = (pool.submit(longest_pause, *work, 4) for work in ((reader, READ), (writer, WRITE)))
            time.sleep(1)
            cluster.nodes[victim].send_signal(how)
            (read_pause, _, read_errors), (write_pause, written, write_errors) = reads.result(), writes.result()
        acknowledged, failed = acknowledged + written, failed + write_errors
        role = "worker" if victim >= 3 else "leading coordinator" if leads else "coordinator"
        errors = read_errors + write_errors
        print(f"{how.name} {role:20} reads paused {read_pause:.2f} s, writes {write_pause:.2f} s; {errors} errors")
        cluster.restart(victim)
    [[rows]] = json.loads(cluster.run("sql", "SELECT count(*) FROM log", "--format", "json"))["rows"]
    assert rows % 12 == 0 and acknowledged <= rows // 12 <= acknowledged + failed


def idle(cluster: Cluster, shards: int = 200, seconds: int = 15) -> None:
    cluster.run("sql", f"CREATE TABLE wide (n INT) WITH (dimensions = 'n', shards = {shards})")
    cluster.run("sql", "INSERT INTO wide VALUES " + ", ".join(f"({n})" for n in range(10_000)))
    time.sleep(5)
    held = len(cluster.settle()["shards"])
    before = [cpu_seconds(node.pid) for node in cluster.nodes]
    time.sleep(seconds)
    shares = [(cpu_seconds(node.pid) - start) / seconds for node, start in zip(cluster.nodes, before, strict=True)]
    print(f"idle with {held} shards: worker {max(shares[3:]):.1%}, coordinator {max(shares[:3]):.1%} of a core")


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--signal", default="KILL", choices=["KILL", "TERM", "STOP"], help="STOP is a silent death")
    parser.add_argument("--only", choices=["failover", "idle"])
    options = parser.parse_args()
    for part in [options.only] if options.only else ["failover", "idle"]:
        with local_cluster(options.pcube, 3, 3) as cluster:
            if part == "idle":
                idle(cluster)
            else:
                kill_each(cluster, signal.Signals[f"SIG{options.signal}"])


if __name__ == "__main__":
    main()
