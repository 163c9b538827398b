"""Asks Redis's Sentinels where the primary is."""

import time
from typing import Any

import redis
from redis.sentinel import MasterNotFoundError

SKIP_SECONDS = 10
"""A Sentinel that has not answered is left out for this long, so that new connections do not each
wait for it. It is asked sooner if no other answers."""


class Sentinels(redis.Sentinel):
    """Finds the primary by asking every Sentinel.

    redis-py believes the first that answers. But only the Sentinel that leads a failover knows of
    it at first, and that one goes on naming the old primary until every replica has moved.
    """

    def __init__(self, addresses: list[tuple[str, int]], settings: dict[str, Any]) -> None:
        """`settings` are redis-py's options for the connections to the Sentinels themselves."""
        super().__init__(addresses, sentinel_kwargs=settings)
        self._skipped_until = dict.fromkeys(self.sentinels, 0.0)

    def discover_master(self, service_name: str) -> tuple[str, int]:
        """Return the primary's address. Raises `MasterNotFoundError` during a failover."""
        now, errors = time.monotonic(), list[str]()
        skipped = [each for each, until in self._skipped_until.items() if until > now]
        asked = [each for each in self.sentinels if each not in skipped]
        views = self._ask(asked, service_name, errors) or self._ask(skipped, service_name, errors)
        if any("failover_in_progress" in view["flags"] for view in views):
            raise MasterNotFoundError(f"Sentinel is failing {service_name!r} over")
        # Each failover raises the epoch, so a Sentinel with a lower one is out of date.
        latest = max((view["config-epoch"] for view in views), default=0)
        for view in views:
            if view["config-epoch"] == latest and not view["is_sdown"]:
                return view["ip"], view["port"]
        causes = f": {'; '.join(errors)}" if errors else ""
        raise MasterNotFoundError(f"No master found for {service_name!r}{causes}")

    def _ask(self, sentinels: list[Any], name: str, errors: list[str]) -> list[dict[str, Any]]:
        """Return what each of these Sentinels knows of the primary, and add to `errors`."""
        views = []
        for sentinel in sentinels:
            try:
                views.append(sentinel.sentinel_masters().get(name))
            except redis.RedisError as error:
                errors.append(str(error))
                self._skipped_until[sentinel] = time.monotonic() + SKIP_SECONDS
        return [view for view in views if view]
