"""Counts the acknowledged results that each kind of failover loses, on real servers.

Four workers with 20 ms evaluations share a study through one replica of the service. The servers
and their faults are those of the tests.
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.tables import table
from tests.support.load import Load
from tests.support.problems import himmelblau, spec
from tests.support.processes import replica_of
from tests.support.topologies import Cluster, Watched, cut_off

SECONDS_AFTER = 3
"""How long the workers go on once results are being acknowledged after a fault."""


def _kill_after_a_broken_link(seconds: float) -> Callable[[Any], None]:
    def fault(servers: Any) -> None:
        with cut_off(servers.replica, servers.primary):
            time.sleep(seconds)
            servers.kill_primary()

    return fault


FAULTS: dict[str, tuple[Any, Callable[[Any], None]]] = {
    "sentinel-failover": (Watched, Watched.fail_over),
    "sentinel-sigterm": (Watched, Watched.stop_primary),
    "sentinel-kill": (Watched, Watched.kill_primary),
    "sentinel-link-3s": (Watched, _kill_after_a_broken_link(3)),
    "sentinel-link-10s": (Watched, _kill_after_a_broken_link(10)),
    "sentinel-replica-dies": (Watched, lambda servers: servers.replica.kill()),
    "cluster-failover": (Cluster, Cluster.fail_over),
    "cluster-takeover": (Cluster, Cluster.take_over),
    "cluster-sigterm": (Cluster, Cluster.stop_primary),
    "cluster-kill": (Cluster, Cluster.kill_primary),
    "cluster-move-slot": (Cluster, Cluster.move_slot),
}


def measure(name: str, binary: str | None, copies: int | None) -> dict[str, str]:
    """Take a working study through one fault, and return its row of the table."""
    topology, fault = FAULTS[name]
    with (
        tempfile.TemporaryDirectory() as folder,
        topology(Path(folder), binary) as servers,
        replica_of(servers.build().url, copies) as client,
    ):
        study = client.open_study(spec(budget=10**6, algorithm={"name": "random"}))
        with Load(study, lambda x, y: {"value": himmelblau(x, y)}) as load:
            load.go_on(100)
            fault(servers)
            load.go_on()
            time.sleep(SECONDS_AFTER)
        return {
            "acknowledged": f"{len(load.acknowledged):,}",
            "lost": f"{len(load.lost(servers.url)):,}",
            "longest pause, s": f"{load.longest_pause():.1f}",
        }


def main() -> None:
    """Measure each fault that the command line names, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--server", help="such as redis-server; by default the embedded Valkey")
    parser.add_argument("--wait-for-replicas", type=int, help="as for `manypeaks serve`")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    rows = {name: measure(name, args.server, args.wait_for_replicas) for name in args.faults}
    print(table("fault", rows))


if __name__ == "__main__":
    main()
