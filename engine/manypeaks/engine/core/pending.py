"""Tracks proposals whose results may come late, out of order or never.

The engine has no clock, so it measures time in results. A proposal is overdue once many others
have overtaken it. Its owner then stops waiting for it, but still gets the result if it comes.
"""

from dataclasses import field
from typing import Generic, Protocol, TypeVar

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import Part, stored_as
from manypeaks.engine.core.contract import Proposal

OVERDUE_AFTER = 2
"""A proposal is overdue once the results since it was made number this many times the proposals
that were then outstanding."""


class HasPoint(Protocol):
    """An algorithm's own record of a point to evaluate, such as a child or a probe."""

    point: Vector


Item = TypeVar("Item", bound=HasPoint)


@stored_as("Ticket")
class PendingProposal(Generic[Item]):
    """A proposal whose result has not come."""

    owner: int
    """The id of the part of the algorithm that made it, such as a niche."""
    item: Item
    """The owner's record of it, which is handed back with the result."""
    due: int | None
    """The count of results after which it is overdue, or None once it is overdue."""


@stored_as("Tickets", added="issued", resolved="redeemed")
class PendingProposals(Part, Generic[Item]):
    """All of an algorithm's proposals that have no result yet, by key."""

    open: dict[int, PendingProposal[Item]] = field(default_factory=dict)
    awaited: dict[int, int] = field(default_factory=dict)
    """The number of open proposals that are not overdue, for each owner."""
    added: int = 0
    resolved: int = 0

    def outstanding(self, owner: int) -> int:
        """Return how many results this owner is still waiting for. Overdue ones do not count."""
        return self.awaited.get(owner, 0)

    def all_outstanding(self) -> int:
        """Return how many results all owners together are still waiting for."""
        return sum(self.awaited.values())

    def add(self, work: list[tuple[int, Item]]) -> list[Proposal]:
        """Record each pair of an owner and an item, and return a proposal for the item's point."""
        due = self.resolved + OVERDUE_AFTER * (self.all_outstanding() + len(work))
        proposals, opened, awaited = [], self.open, self.awaited
        for key, (owner, item) in enumerate(work, self.added):
            opened[key] = PendingProposal(owner, item, due)
            awaited[owner] = awaited.get(owner, 0) + 1
            proposals.append(Proposal(key, item.point))
        self.added += len(work)
        return proposals

    def resolve(self, key: int) -> PendingProposal[Item]:
        """Remove and return the proposal with this key, because its result has come."""
        proposal = self.open.pop(key)
        self.resolved += 1
        self._stop_waiting(proposal)
        return proposal

    def expire(self) -> None:
        """Stop waiting for the proposals that are overdue, so that they can be replaced."""
        for proposal in self.open.values():
            if proposal.due is not None and proposal.due < self.resolved:
                self._stop_waiting(proposal)

    def _stop_waiting(self, proposal: PendingProposal[Item]) -> None:
        if proposal.due is not None:
            proposal.due = None
            if left := self.awaited[proposal.owner] - 1:
                self.awaited[proposal.owner] = left
            else:
                del self.awaited[proposal.owner]
