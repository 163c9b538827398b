"""Tracks proposals whose results may come late, out of order or never.

The engine has no clock, so it measures time in results. A proposal is overdue once many others
have overtaken it. Its owner then stops waiting for it, but still gets the result if it comes.
"""

from dataclasses import field
from typing import Generic, TypeVar

from manypeaks.engine.core.codec import Part, stored

PATIENCE = 2
"""How many times all outstanding work may turn over before a proposal is overdue."""

Item = TypeVar("Item")


@stored
class Ticket(Generic[Item]):
    owner: int
    item: Item
    due: int | None
    """The count of results after which it is overdue. None once it is."""


@stored
class Tickets(Part, Generic[Item]):
    open: dict[int, Ticket[Item]] = field(default_factory=dict)
    awaited: dict[int, int] = field(default_factory=dict)
    """By owner, the number of open tickets that are not overdue."""
    issued: int = 0
    redeemed: int = 0

    def outstanding(self, owner: int) -> int:
        return self.awaited.get(owner, 0)

    def all_outstanding(self) -> int:
        return sum(self.awaited.values())

    def issue(self, work: list[tuple[int, Item]]) -> range:
        """Open a ticket for each owner's item, and return the keys."""
        due = self.redeemed + PATIENCE * (self.all_outstanding() + len(work))
        keys = range(self.issued, self.issued + len(work))
        self.issued = keys.stop
        for key, (owner, item) in zip(keys, work, strict=True):
            self.open[key] = Ticket(owner, item, due)
            self.awaited[owner] = self.awaited.get(owner, 0) + 1
        return keys

    def redeem(self, key: int) -> Ticket[Item]:
        ticket = self.open.pop(key)
        self.redeemed += 1
        self._stop_waiting(ticket)
        return ticket

    def expire(self) -> None:
        """Stop waiting for what is overdue."""
        for ticket in self.open.values():
            if ticket.due is not None and ticket.due < self.redeemed:
                self._stop_waiting(ticket)

    def _stop_waiting(self, ticket: Ticket[Item]) -> None:
        if ticket.due is not None:
            ticket.due = None
            self.awaited[ticket.owner] -= 1
            if not self.awaited[ticket.owner]:
                del self.awaited[ticket.owner]
