"""The methods of a `Study` that take results back."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from manypeaks.client import views
from manypeaks.client.rpc import batches, imports
from manypeaks.client.rpc.handle import StudyHandle
from manypeaks.client.spec.tables import text
from manypeaks.v1 import study_service_pb2 as pb


class StudyWithdrawer(StudyHandle):
    """The part of a `Study` that takes back wrong results."""

    def withdraw(self, trial_ids: str | Iterable[str]) -> views.WithdrawCounts:
        """Take back the results of some trials. It is safe to repeat, and while workers run.

        Each stays on record as withdrawn, and its budget stays spent. The search goes on from the
        results that stand, and keeps the optima that they support. Telling a withdrawn trial a
        different result records that one in its place, as an imported trial.

        Parameters
        ----------
        trial_ids : str or iterable of str
            The id of a completed or failed trial, or several.

        Returns
        -------
        WithdrawCounts
            How many results were withdrawn, and how many had been already.

        Raises
        ------
        InvalidError
            If an id is unknown. None of its batch of 1,000 ids is withdrawn.
        ConflictError
            If a trial has no result yet, with the same effect.

        Examples
        --------
        >>> [trial] = study.ask()
        >>> trial.tell(-25.0)
        >>> study.withdraw(trial.id).withdrawn, study.status().best
        (1, None)
        >>> trial.tell(0.25)
        >>> [(record.state, record.value) for record in study.list_trials()]
        [('completed', 0.25), ('withdrawn', -25.0)]
        """
        given = [trial_ids] if isinstance(trial_ids, str) else trial_ids
        parts = list(batches.of_ids(list(dict.fromkeys(text("trial_ids", each) for each in given))))
        requests = (pb.WithdrawTrialsRequest(trial_ids=part) for part in parts)
        return self._withdraw(requests, len(parts), lambda sent: None)

    def withdraw_import(
        self,
        trials: Iterable[Mapping[str, Any]],
        *,
        progress: Callable[[int, int], object] | None = None,
    ) -> views.WithdrawCounts:
        """Take back what `import_trials` brought in from these entries. It is safe to repeat.

        Each imported result with an entry's point and outcome is withdrawn, and each point to try
        that has not been handed out is removed. The entries can then be imported again.

        Parameters
        ----------
        trials : iterable of mapping
            The entries, as they were given to `import_trials`.
        progress : callable, optional
            Called after each request, with the number of entries sent and the number in all.

        Returns
        -------
        WithdrawCounts
            What was withdrawn and removed, and how many entries matched nothing.

        Raises
        ------
        InvalidError
            If an entry could not have been imported. The message gives its index.

        Examples
        --------
        >>> entries = [{"params": {"x": 0.5}, "value": -562.5}, {"params": {"x": 1.0}}]
        >>> study.import_trials(entries).imported
        1
        >>> study.withdraw_import(entries)
        WithdrawCounts(withdrawn=1, repeated=0, dequeued=1, unmatched=0, differing=[])
        """
        with imports.checked(self._definition, trials) as checked:
            requests = (pb.WithdrawTrialsRequest(trials=batch) for batch in checked)
            return self._withdraw(
                requests, checked.requests, lambda sent: progress and progress(sent, checked.count)
            )

    def _withdraw(
        self,
        requests: Iterable[pb.WithdrawTrialsRequest],
        count: int,
        report: Callable[[int], object],
    ) -> views.WithdrawCounts:
        """Send `count` requests. `report` is told how many of their `trials` have been sent."""
        replies, sent = [], 0
        for place, request in enumerate(requests, 1):
            request.parent, request.more = self._parent, place < count
            with imports.counting_from(sent):
                replies.append(self._transport.call(self._stub.WithdrawTrials, request))
            report(sent := sent + len(request.trials))
        return views.WithdrawCounts(
            withdrawn=sum(each.withdrawn for each in replies),
            repeated=sum(each.repeated for each in replies),
            dequeued=sum(each.dequeued for each in replies),
            unmatched=sum(each.unmatched for each in replies),
            differing=[trial_id for each in replies for trial_id in each.differing_trial_ids],
        )
