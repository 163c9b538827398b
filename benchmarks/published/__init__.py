"""The published methods, each on the problems of its publication."""

from dataclasses import replace

from manypeaks.engine.core.problem import Problem


def as_published(problem: Problem) -> Problem:
    """Return the problem without the verifier and the noise check, which no publication has."""
    return replace(problem, verify=False, noise=0)
