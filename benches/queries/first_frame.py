"""How long a range query's first frame takes over loopback RPC, beside a call that does nothing. Medians.

cargo build --release -p pcube-client --example first-frame
python -m benches.queries.first_frame 0.1 1 10
"""

import subprocess

from benches.common.datasets import lineitem, range_queries
from benches.common.processes import await_node, free_addresses, running
from benches.common.report import arguments, duration, header, row
from benches.common.stores import Stores, add_store_flags

PASSES = 5


def main() -> None:
    parser = arguments(__doc__, queries=200)
    parser.add_argument("scales", nargs="+", help="TPC-H scale factors")
    parser.add_argument("--client", default="target/release/examples/first-frame")
    add_store_flags(parser)
    options = parser.parse_args()
    header("Table", "Empty call", "First frame", "Ratio")
    for table in map(lineitem, options.scales):
        data, [address] = Stores(options, table).pcube().folder, free_addresses(1)
        script = "\n".join(range_queries(table, options.queries, options.seed) * PASSES)
        with running(options.pcube, "serve", "--data", data, "--listen", address):
            await_node(options.pcube, address)
            printed = subprocess.check_output([options.client, address], input=script, text=True)
        empty, first = map(float, printed.split())
        row(table.file.stem, duration(empty), duration(first), f"{first / empty:.1f}")


if __name__ == "__main__":
    main()
