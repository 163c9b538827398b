"""Tracks proposals whose results may come late, out of order or never.

The engine has no clock, so it measures time in results. A proposal is overdue once many others
have overtaken it. Its owner then stops waiting for it, but still gets the result if it comes.
"""

from dataclasses import field
from typing import Generic, TypeVar

from manypeaks.engine.core.codec import Part, stored_as

OVERDUE_AFTER = 2
"""How many times all outstanding work may turn over before a proposal is overdue."""

Item = TypeVar("Item")


@stored_as("Ticket")
class PendingProposal(Generic[Item]):
    owner: int
    item: Item
    due: int | None
    """The count of results after which it is overdue. None once it is."""


@stored_as("Tickets", added="issued", resolved="redeemed")
class PendingProposals(Part, Generic[Item]):
    open: dict[int, PendingProposal[Item]] = field(default_factory=dict)
    awaited: dict[int, int] = field(default_factory=dict)
    """By owner, the number of open tickets that are not overdue."""
    added: int = 0
    resolved: int = 0

    def outstanding(self, owner: int) -> int:
        return self.awaited.get(owner, 0)

    def all_outstanding(self) -> int:
        return sum(self.awaited.values())

    def add(self, work: list[tuple[int, Item]]) -> range:
        """Open a ticket for each owner's item, and return the keys."""
        due = self.resolved + OVERDUE_AFTER * (self.all_outstanding() + len(work))
        keys = range(self.added, self.added + len(work))
        self.added = keys.stop
        for key, (owner, item) in zip(keys, work, strict=True):
            self.open[key] = PendingProposal(owner, item, due)
            self.awaited[owner] = self.awaited.get(owner, 0) + 1
        return keys

    def resolve(self, key: int) -> PendingProposal[Item]:
        proposal = self.open.pop(key)
        self.resolved += 1
        self._stop_waiting(proposal)
        return proposal

    def expire(self) -> None:
        """Stop waiting for what is overdue."""
        for proposal in self.open.values():
            if proposal.due is not None and proposal.due < self.resolved:
                self._stop_waiting(proposal)

    def _stop_waiting(self, proposal: PendingProposal[Item]) -> None:
        if proposal.due is not None:
            proposal.due = None
            self.awaited[proposal.owner] -= 1
            if not self.awaited[proposal.owner]:
                del self.awaited[proposal.owner]
