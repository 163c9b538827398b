"""The methods of a `Study` that change its settings, or add results from elsewhere."""

from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from typing import Any

from manypeaks.client import views
from manypeaks.client.rpc import imports
from manypeaks.client.rpc.handle import StudyHandle
from manypeaks.client.spec.study_file import read_stop
from manypeaks.client.spec.tables import Table, boolean, number, whole_number
from manypeaks.common.wire import OUTPUTS_FORMAT, format_needed
from manypeaks.v1 import study_service_pb2 as pb


class StudyChanger(StudyHandle):
    """The part of a `Study` that changes it without evaluating trials."""

    def set_budget(self, budget: int) -> None:
        """Raise or lower the budget. Raising it reopens a study that had spent its budget.

        Parameters
        ----------
        budget : int
            The new total of trials that may complete or fail, including those that already have.

        Raises
        ------
        InvalidError
            If `budget` is not a whole number from 1 to 10⁹.
        ConflictError
            If more trials than that have already been handed out.

        Examples
        --------
        >>> study.set_budget(500)
        >>> study.status().budget
        500
        """
        self._update(pb.Study(budget=whole_number("budget", budget)), ["budget"])

    def set_stop(
        self,
        *,
        target: float | None = None,
        optima: int | None = None,
        deadline: datetime | None = None,
        probably_all_found: bool = False,
    ) -> None:
        """Replace all the rules for stopping early, which can end the study or reopen it.

        A rule that is not given is removed, so a call with no arguments removes them all. When a
        rule ends the study, the results of trials that are under way still count.

        Parameters
        ----------
        target : float, optional
            End once a feasible value is at least this good. If the objective is noisy, a mean of
            repeats must be better than this by three standard errors. If that is not known yet,
            the point that reaches the target is first handed out once more.
        optima : int, optional
            End once this many optima are listed. Together with `target`, end only once this many
            optima or local optima reach the target.
        deadline : datetime, optional
            End at this time, whatever has been found. With no time zone, it is in this machine's
            local time.
        probably_all_found : bool, default False
            End once that is the verdict of `Findings.unseen`. It is an estimate and never a proof,
            and only the algorithm `peaks` makes one.

        Raises
        ------
        InvalidError
            If a rule has the wrong type or is out of range.

        Examples
        --------
        >>> study.set_stop(target=0.5)
        >>> for trial in study.trials():
        ...     trial.tell(objective(**trial.params))
        >>> study.status().end_reason
        'the target is reached'
        >>> study.set_stop()
        >>> study.status().state
        'active'
        """
        rules = {"target": target, "optima": optima, "deadline": deadline}
        stop = read_stop("stop", rules)
        stop.probably_all_found = boolean("stop.probably_all_found", probably_all_found)
        self._update(pb.Study(stop=stop), ["stop"])

    def set_thresholds(
        self, *, tolerance: float | None = None, window: float | None = None
    ) -> None:
        """Replace both the tolerance and the window. One that is not given gets its default.

        The lists of optima follow at once, even if the study has ended.

        Parameters
        ----------
        tolerance : float, optional
            Values that differ by no more than this are equally good. By default it is derived.
        window : float, optional
            How much worse than the best a basin may be and still be among the optima. By default it
            is the tolerance.

        Raises
        ------
        InvalidError
            If either is not a finite number of 0 or more.

        Examples
        --------
        >>> for trial in study.trials():
        ...     x = trial.params["x"]
        ...     trial.tell(objective(x) + 0.1 * x)
        >>> len(study.optima())
        1
        >>> study.set_thresholds(window=0.5)
        >>> len(study.optima())
        2
        """
        given = Table("", {"tolerance": tolerance, "window": window})
        study = pb.Study(
            tolerance=given.get("tolerance", number),
            window=given.get("window", number),
        )
        self._update(study, given.entries)

    def import_trials(
        self,
        trials: Iterable[Mapping[str, Any]],
        *,
        progress: Callable[[int, int], object] | None = None,
    ) -> views.ImportCounts:
        """Add results from elsewhere, and points to try first. It is safe to repeat the call.

        A result costs no budget, and the search uses good ones as starting points. A point to try
        is handed out before the search's own, and costs budget like any trial.

        Parameters
        ----------
        trials : iterable of mapping
            Each has `params`, with a value in range for every parameter. A result also has a
            `value`, `outputs` or a `failure_reason`, and an entry with none is a point to try.
            Outputs are as `Trial.tell` takes them, and may be given as the `value` too. One that
            the study uses is an error if it is missing or has the wrong length. An entry may
            have an `id`, which keeps a trial of this same study from being added again. A periodic
            value is wrapped into its range, and a value between two steps is an error. With a
            generator, any number of entries can be imported in little memory.
        progress : callable, optional
            Called with the number of entries that the server has taken and the number in all:
            first when all have been checked, and then after each request.

        Returns
        -------
        ImportCounts
            How many entries were added as results, were added as points to try, or were repeats.

        Raises
        ------
        InvalidError
            If an entry is wrong. The message gives its index, and nothing is added.

        Examples
        --------
        >>> entries = [{"params": {"x": 0.5}, "value": 0.5625}, {"params": {"x": 1.0}}]
        >>> study.import_trials(entries)
        ImportCounts(imported=1, queued=1, repeated=0)
        >>> study.ask()[0].params
        {'x': 1.0}
        """
        with imports.checked(self._definition, trials) as checked:
            # Only the server can judge outputs and sums, and it refuses only one request at a time.
            if checked.requests > 1 and format_needed(self._definition) >= OUTPUTS_FORMAT:
                self._import(checked, validate_only=True, progress=None)
            imported, queued = self._import(checked, validate_only=False, progress=progress)
        return views.ImportCounts(imported, queued, checked.count - imported - queued)

    def _import(
        self,
        checked: imports.Checked,
        validate_only: bool,
        progress: Callable[[int, int], object] | None,
    ) -> tuple[int, int]:
        """Send each batch in a request, and return how many results and points to try were new."""
        sent = imported = queued = 0
        report = progress or (lambda done, total: None)
        report(sent, checked.count)
        for batch in checked:
            request = pb.ImportTrialsRequest(
                parent=self._parent, trials=batch, validate_only=validate_only
            )
            with imports.counting_from(sent):
                response = self._transport.call(self._stub.ImportTrials, request)
            imported, queued = imported + response.imported, queued + response.queued
            sent += len(batch)
            report(sent, checked.count)
        return imported, queued

    def _update(self, study: pb.Study, fields: Iterable[str]) -> str:
        """Give some fields the values that they have in `study`, and say what that changed."""
        request = pb.UpdateStudyRequest(study=study)
        request.study.name = self._parent
        request.update_mask.paths.extend(fields)
        return self._transport.call(self._stub.UpdateStudy, request).notice
