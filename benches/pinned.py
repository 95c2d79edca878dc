"""The throughput of exact range queries on one worker pinned to a core, and after a second joins on another.

The coordinator and the clients are not pinned. With only two cores, they have one to themselves beside one worker, and
take from both beside two. The last column is the gain if the busier worker had its whole core.

    python benches/pinned.py --scale 10
"""

import os
from contextlib import ExitStack

from answers import Rows
from clusters import Cluster, local_cluster
from counters import cpu_seconds
from crowd import crowd_pcube
from datasets import lineitem, range_queries
from peers import true_answers
from processes import Shell, shell
from report import arguments, duration, figure, header, row


def measure(
    cluster: Cluster, clients: list[Shell], queries: list[str], truths: list[Rows], seconds: float
) -> tuple[float, list[float], float]:
    """Queries a second, and the CPU time that one takes on each worker and on the coordinator."""
    before = [cpu_seconds(node.pid) for node in cluster.nodes]
    run = crowd_pcube(clients, queries, truths, seconds)
    used = (cpu_seconds(node.pid) - start for node, start in zip(cluster.nodes, before))
    coordinator, *workers = (cpu / len(run.latencies) for cpu in used)
    return run.rate(), workers, coordinator


def main() -> None:
    parser = arguments(__doc__, queries=200)
    parser.add_argument("--scale", default="1", help="the TPC-H scale factor")
    parser.add_argument("--shards", type=int, default=16)
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--seconds", type=float, default=2, help="for each of three runs, of which the best counts")
    options = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        parser.error("this needs two cores")
    table = lineitem(options.scale)
    queries = range_queries(table, options.queries, options.seed)
    truths = true_answers(table, queries)
    header("Workers", "Queries a second", "Gain", "CPU: each worker", "Coordinator", "Gain that the workers allow")
    with local_cluster(options.pcube, 1, 1) as cluster, ExitStack() as stack:
        cluster.load(table, options.shards, replicas=1)
        connect = ["--connect", cluster.coordinators]
        clients = [stack.enter_context(shell(options.pcube, *connect)) for _ in range(options.clients)]
        runs = []
        # A worker is pinned from its start, since it sizes its pool then.
        cluster.restart(1, core=cores[0])
        for workers in (1, 2):
            if workers == 2:
                cluster.add_worker(core=cores[1])
            cluster.spread()
            runs.append(max(measure(cluster, clients, queries, truths, options.seconds) for _ in range(3)))
    base_rate, [base_cpu], _ = runs[0]
    for rate, each, coordinator in runs:
        cpu = [", ".join(map(duration, each)), duration(coordinator)]
        row(len(each), figure(rate), f"{rate / base_rate:.2f}", *cpu, f"{base_cpu / max(each):.2f}")


if __name__ == "__main__":
    main()
