"""Exact range queries from many clients at once: `pcube serve` over loopback, beside DuckDB's cursors on threads.

python -m benches.queries.clients 10
"""

from contextlib import ExitStack

from benches.common.crowd import crowd_duckdb, crowd_pcube
from benches.common.datasets import named, range_queries
from benches.common.peers import fetch, open_duckdb
from benches.common.processes import await_node, free_addresses, running, shell
from benches.common.report import arguments, duration, figure, header, row
from benches.common.stores import Stores, add_store_flags


def main() -> None:
    parser = arguments(__doc__, queries=200)
    parser.add_argument("table", help="a TPC-H scale factor, or 'twelve'")
    parser.add_argument("--clients", type=int, nargs="+", default=[1, 4, 16, 64])
    parser.add_argument("--seconds", type=float, default=3, help="the least time for each engine and row")
    add_store_flags(parser)
    options = parser.parse_args()
    table = named(options.table)
    stores, queries = Stores(options, table), range_queries(table, options.queries, options.seed)
    data, [address] = stores.pcube().folder, free_addresses(1)
    with ExitStack() as stack:
        peer = stack.enter_context(open_duckdb(stores.duckdb().folder / "t.db"))
        stack.enter_context(running(options.pcube, "serve", "--data", data, "--listen", address))
        await_node(options.pcube, address)
        clients = [stack.enter_context(shell(options.pcube, "--connect", address)) for _ in range(max(options.clients))]
        # These two passes also warm both engines, and connect the clients.
        truths = [fetch(peer, sql) for sql in queries]
        crowd_pcube(clients, queries, truths, seconds=0)
        header(f"Clients on {table.file.stem}", "pcube: a second", "p95", "DuckDB: a second", "p95", "Lead in rate")
        for count in options.clients:
            ours = crowd_pcube(clients[:count], queries, truths, options.seconds)
            theirs = crowd_duckdb([peer.cursor() for _ in range(count)], queries, options.seconds)
            cells = [cell for run in (ours, theirs) for cell in (figure(run.rate()), duration(run.p95()))]
            row(count, *cells, f"{ours.rate() / theirs.rate():.1f}")


if __name__ == "__main__":
    main()
