"""Damages text at random, for the tests which hold that a parser reads it or refuses it."""

import random

PIECES = [
    *",;|\t \n\r\"'#%*-+.=_/\\()[]{}$\0\x1a\x0c\ufeff\u00a0\u2028é−٣²",
    *["\r\n", "\n\n", '""', "${", "$${", "NA", "nan", "inf", "1e999", "1,234", "0x1p9999", "D+"],
    *["9" * 400, "\x1b[31m", "\udce4", "\\ud800", "null", "true", "[]", "{}", "---", "  "],
]
LONG_RUNS = [
    *(each * 20_000 for each in [" ", "1", "-", "#", '"', "\\", "{", "[", "(", "a.", "a_", "\r"]),
    *(each * 4_000 for each in ['\\"', '"a ', " (a", "1 ", "1,", "${", "{ ", "\x1b[", " #"]),
]
"""Each is long enough to pass a limit on recursion, on digits, or on the length of a message."""


def mangled(samples, count, seed=0):
    """Yield `count` texts, each one of `samples` with a few parts added, removed or repeated."""
    rng = random.Random(seed)
    for _ in range(count):
        text = rng.choice(samples)
        for _ in range(rng.randint(1, 4)):
            start = rng.randint(0, len(text))
            end = start + rng.choice([0, 0, 1, 1, 3, 20, 200])
            middle = rng.choice([rng.choice(PIECES), rng.choice(PIECES), "", text[start:end] * 2])
            text = text[:start] + middle + text[end:]
        yield text


def stretched(sample):
    """Yield a sample with each of `LONG_RUNS` at its start, and then within its last line."""
    for run in LONG_RUNS:
        yield run + sample
        yield sample[:-3] + run + sample[-3:]


def as_bytes(text):
    return text.encode(errors="surrogateescape")


def outcomes(read, texts, refusal):
    """Count the texts that `read` takes, and that it refuses with a short message.

    Any other exception is raised, with the text that caused it.
    """
    taken = refused = 0
    for text in texts:
        try:
            read(text)
            taken += 1
        except refusal as error:
            assert 0 < len(str(error)) < 5000, text[:500]  # noqa: PT017
            refused += 1
        except Exception as error:
            error.add_note(f"The text was {text[:2000]!r}")
            raise
    return taken, refused
