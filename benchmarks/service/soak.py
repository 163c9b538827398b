"""Follows one replica's memory for an hour, while 500 workers share a study.

The workers are asyncio tasks, because a thousand threads in one Python process starve each other.
Each has a connection of its own, and makes the calls that `study.trials()` would. Rows are printed
as they are measured, so that a run that is cut short still has its figures.
"""

import argparse
import asyncio
import random
import time
import uuid

import grpc
import psutil

from benchmarks import runs
from benchmarks.service import rig
from benchmarks.service.rig import Server
from manypeaks.client import Client, Study
from manypeaks.v1 import study_service_pb2 as pb
from manypeaks.v1.study_service_pb2_grpc import StudyServiceStub

COLUMNS = "minute", "trials", "replica MiB", "threads", "open files", "Redis MiB", "cores in use"


async def work(address: str, parent: str, seconds: float) -> None:
    """Evaluate trials of this length for ever, and renew each one's lease once."""
    await asyncio.sleep(random.uniform(0, seconds))
    async with grpc.aio.insecure_channel(address, [("grpc.use_local_subchannel_pool", 1)]) as link:
        stub = StudyServiceStub(link)
        results: list[pb.Result] = []
        while True:
            ask = pb.AskTrialsRequest(request_id=uuid.uuid4().hex)
            ask.wait.seconds = 30
            request = pb.TellTrialsRequest(parent=parent, results=results, ask=ask)
            reply = await stub.TellTrials(request, wait_for_ready=True)
            results = []
            for trial in reply.ask.trials:
                await asyncio.sleep(seconds / 2)
                renewal = pb.RenewTrialsRequest(parent=parent, trial_ids=[trial.id])
                await stub.RenewTrials(renewal, wait_for_ready=True)
                await asyncio.sleep(seconds / 2)
                value = rig.rastrigin({name: each.real for name, each in trial.params.items()})
                results.append(pb.Result(trial_id=trial.id, value=value))


def _print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


async def follow(study: Study, replica: Server, store: Server, rows: int, seconds: float) -> None:
    """Print the rows of the table, this many seconds apart."""
    everything = [replica, store, Server("", psutil.Process())]
    began, cpu = time.monotonic(), rig.cpu_seconds(everything)
    _print_row(*COLUMNS)
    _print_row(*["---"] * len(COLUMNS))
    for row in range(1, rows + 1):
        await asyncio.sleep(began + row * seconds - time.monotonic())
        before, cpu = cpu, rig.cpu_seconds(everything)
        _print_row(
            f"{row * seconds / 60:.3g}",
            f"{study.status().completed:,}",
            f"{replica.process.memory_info().rss / 2**20:.1f}",
            replica.process.num_threads(),
            replica.process.num_fds(),
            f"{rig.stored_bytes(store, study) / 2**20:.1f}",
            f"{(cpu - before) / seconds:.2f}",
        )


async def soak(args: argparse.Namespace) -> None:
    """Run the servers and the workers until the table is done. A failed call ends the run."""
    with (
        rig.store("everysec") as store,
        rig.replica(store) as replica,
        Client(replica.address) as client,
    ):
        study = rig.open_study(client, "soak", runs.FIRST_SEED, algorithm=args.algorithm)
        async with asyncio.TaskGroup() as group:
            job = replica.address, f"studies/{study.name}", args.seconds
            workers = [group.create_task(work(*job)) for _ in range(args.workers)]
            await follow(study, replica, store, args.rows, 60 * args.minutes / args.rows)
            for worker in workers:
                worker.cancel()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--rows", type=runs.positive, default=60)
    parser.add_argument("--workers", type=runs.positive, default=500)
    parser.add_argument("--seconds", type=float, default=30, help="of each evaluation")
    parser.add_argument("--algorithm", default="peaks")
    asyncio.run(soak(parser.parse_args()))
