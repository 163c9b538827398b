"""The service's speed and memory, beside Optuna and a bare gRPC call. Use an idle machine."""

import argparse

from threadpoolctl import threadpool_limits

from benchmarks import runs
from benchmarks.service import many_workers, one_worker, outputs, rig

TABLES = {
    "peers": one_worker.against_peers,
    "growth": one_worker.as_it_grows,
    "outputs": outputs.by_size,
    "load": many_workers.under_load,
}


def main() -> None:
    """Measure and print each table that the command line names, on a store of its own."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--runs", type=runs.positive, default=3, help="of the first three")
    parser.add_argument("--first-seed", type=int, default=runs.FIRST_SEED)
    parser.add_argument("--percent", type=float, default=100, help="of each size, for a trial run")
    parser.add_argument("--fsync", choices=["everysec", "always"], default="everysec")
    args = parser.parse_args()
    threadpool_limits(1)
    seeds = range(args.first_seed, args.first_seed + args.runs)
    for name in args.tables:
        with rig.store(args.fsync) as store:
            text = TABLES[name](store, seeds, lambda size: runs.scaled(size, args))
        print(f"\n{text}", flush=True)


if __name__ == "__main__":
    main()
