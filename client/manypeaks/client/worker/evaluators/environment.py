"""Makes a simulator's environment from the user's own and the study file's `env`."""

from collections.abc import Mapping

SECRET_VARIABLES = ("MANYPEAKS_TOKEN", "MANYPEAKS_REDIS")
"""These are hidden from simulators, whose output is quoted in failures that any reader can see."""
_CATEGORIES = (
    *("LC_COLLATE", "LC_CTYPE", "LC_MESSAGES", "LC_MONETARY", "LC_NUMERIC", "LC_TIME"),
    *("LC_ADDRESS", "LC_IDENTIFICATION", "LC_MEASUREMENT", "LC_NAME", "LC_PAPER", "LC_TELEPHONE"),
)
"""The parts of a locale that `LC_ALL` sets: those of POSIX, and then those that glibc adds."""


def simulator_environment(users: Mapping[str, str], added: Mapping[str, str]) -> dict[str, str]:
    """Return the user's variables and the `added` ones, with the C locale for numbers.

    A program that follows a locale such as German would read 1.5 as 1, and print 1,5. If `added`
    has `LC_ALL`, `LC_NUMERIC` or `LANG`, that is the locale for numbers instead.
    """
    env = {name: value for name, value in users.items() if name not in SECRET_VARIABLES}
    numeric = added.get("LC_NUMERIC") or added.get("LANG") or "C"
    if (overall := env.get("LC_ALL")) and overall.partition(".")[0] != numeric:
        # LC_ALL overrides LC_NUMERIC, so each category is given its value in its place.
        env |= dict.fromkeys(_CATEGORIES, env.pop("LC_ALL"))
    return env | {"LC_NUMERIC": numeric} | dict(added)
