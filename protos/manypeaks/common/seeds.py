"""The seed that a trial offers to a simulator that draws random numbers."""

import functools
import hashlib

MAX_SEED = 2**31 - 2
"""Seeds run from 1 to this. Many simulators take 0 to mean "use the clock", and the minimal
standard generator of Park and Miller cannot start from 2³¹ − 1."""
_MASK = 2**31 - 1
_MULTIPLIER = 0x4F1BBCDD
"""This is 2³¹ divided by the golden ratio. It is odd, so multiplying by it loses no bits."""


def trial_number(trial_id: str) -> int:
    """Return the number in a trial's id, which is negative for an imported trial."""
    return int(trial_id.partition("-")[0].replace("i", "-"))


def trial_seed(study_seed: int, number: int) -> int:
    """Return the seed of a study's trial. No two trials of one study get the same seed.

    It leaves out the rest of the trial's id, which is random, so that a seeded study of a noisy
    simulator can be run again with the same results. Seeds are scrambled, because simple generators
    give related streams for seeds that are evenly spaced.
    """
    seed = number % MAX_SEED + 1
    while True:
        # Each line permutes the 31-bit numbers. Going round again until the result is in range
        # makes the whole a permutation of the seeds.
        for key in _keys(study_seed):
            seed = (seed ^ key) * _MULTIPLIER & _MASK
            seed ^= seed >> 16
        if 1 <= seed <= MAX_SEED:
            return seed


@functools.lru_cache(maxsize=1024)
def _keys(study_seed: int) -> tuple[int, ...]:
    digest = hashlib.sha256(str(study_seed).encode()).digest()
    return tuple(int.from_bytes(digest[at : at + 4]) & _MASK for at in (0, 4, 8))
