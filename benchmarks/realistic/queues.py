"""A queue simulated with SimPy, whose expected result is known exactly."""

from collections.abc import Generator
from typing import Any

import numpy as np


def time_in_system(
    arrival_rate: float, service_rate: float, customers: int, rng: np.random.Generator
) -> float:
    """Simulate an M/M/1 queue, and return the mean time from arrival to departure.

    The first customer meets a backlog drawn from the steady state, so there is no warm-up bias:
    the expected result is 1 / (service_rate - arrival_rate), however few the customers are.
    """
    import simpy

    world = simpy.Environment()
    server = simpy.Resource(world)
    times: list[float] = []

    def visit(work: float) -> Generator[Any, Any, None]:
        arrival = world.now
        with server.request() as turn:
            yield turn
            yield world.timeout(work)
        times.append(world.now - arrival)

    def arrive() -> Generator[Any, Any, None]:
        work = rng.exponential(1 / service_rate, customers).tolist()
        if rng.random() < arrival_rate / service_rate:
            work[0] += rng.exponential(1 / (service_rate - arrival_rate))
        for each, gap in zip(work, rng.exponential(1 / arrival_rate, customers), strict=True):
            world.process(visit(each))
            yield world.timeout(float(gap))

    world.process(arrive())
    world.run()
    return sum(times) / customers
