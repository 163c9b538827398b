"""The methods of a `Study` that read its progress, its optima and its trials."""

from collections.abc import Iterator, Sequence

from manypeaks.client import views
from manypeaks.client.errors import InvalidError
from manypeaks.client.rpc.handle import StudyHandle
from manypeaks.common.wire import MAX_COLUMN_ROWS
from manypeaks.v1 import study_service_pb2 as pb


class StudyReader(StudyHandle):
    """The part of a `Study` that a read-only token may use."""

    def status(self) -> views.Status:
        """Fetch the study's progress.

        Returns
        -------
        Status
            Its state, its counts of trials, the best point so far and the last failure.

        Examples
        --------
        >>> [trial] = study.ask()
        >>> status = study.status()
        >>> status.state, status.pending, status.completed, status.best
        ('active', 1, 0, None)
        """
        request = pb.GetStudyRequest(name=self._parent)
        return views.to_status(self._transport.call(self._stub.GetStudy, request))

    def watch(self) -> Iterator[views.Status]:
        """Follow the study's progress until it ends, reconnecting after an outage.

        Yields
        ------
        Status
            The status now, and then whenever it changes. Changes in quick succession are merged.
            The last status is that of the ended study.

        Examples
        --------
        >>> updates = study.watch()
        >>> next(updates).state
        'active'
        >>> for trial in study.trials():
        ...     trial.tell(objective(**trial.params))
        >>> list(updates)[-1].state
        'finished'
        """
        request = pb.WatchStudyRequest(name=self._parent)
        for response in self._transport.stream(self._stub.WatchStudy, request):
            yield views.to_status(response.study)

    def findings(self) -> views.Findings:
        """Fetch the optima, local optima and candidates together, with the window and the noise.

        It may be called while the study runs, and reflects every result told so far. Prefer it to
        calling `optima`, `local_optima` and `candidates` in turn, since a point can move from one
        list to another between calls.

        Returns
        -------
        Findings
            The three lists, each best first, and what is needed to judge them.

        Examples
        --------
        >>> for trial in study.trials():
        ...     trial.tell(objective(**trial.params))
        >>> found = study.findings()
        >>> first, second = found.optima
        >>> 0 <= second.value - first.value <= found.window
        True
        """
        request = pb.ListOptimaRequest(parent=self._parent)
        pages = list(self._transport.pages(self._stub.ListOptima, request))
        return views.to_findings(pages, self._names)

    def optima(self) -> list[views.Optimum]:
        """Fetch the best designs: one point for each basin that is as good as the best.

        Returns
        -------
        list of Optimum
            The basins in which the search converged to within the window of the best value, best
            first. It is empty until that has happened once; see `candidates` until then.

        Examples
        --------
        >>> for trial in study.trials():
        ...     trial.tell(objective(**trial.params))
        >>> sorted(round(optimum.params["x"], 2) for optimum in study.optima())
        [-1.0, 1.0]
        """
        return self.findings().optima

    def local_optima(self) -> list[views.Optimum]:
        """Fetch the basins in which the search converged to a worse value than the optima's.

        Returns
        -------
        list of Optimum
            The best point found in each, best first. These are refined less than the optima.

        Examples
        --------
        Tilting the objective makes one of its two minima worse:

        >>> for trial in study.trials():
        ...     x = trial.params["x"]
        ...     trial.tell(objective(x) + 0.1 * x)
        >>> [round(optimum.params["x"]) for optimum in study.local_optima()]
        [1]
        """
        return self.findings().local_optima

    def candidates(self) -> list[views.Optimum]:
        """Fetch the best point of each promising local search that has not finished.

        Returns
        -------
        list of Optimum
            The points, best first. A candidate may yet improve, or turn out to lie in a basin that
            is already listed.

        Examples
        --------
        After one trial nothing has converged, and the best point is only a candidate:

        >>> [trial] = study.ask()
        >>> trial.tell(0.25)
        >>> study.optima(), [candidate.value for candidate in study.candidates()]
        ([], [0.25])
        """
        return self.findings().candidates

    def list_trials(self, state: str | None = None) -> Iterator[views.TrialRecord]:
        """Iterate over the study's trials, fetching them a page at a time.

        Parameters
        ----------
        state : {"pending", "completed", "failed", "withdrawn"}, optional
            List only the trials in this state. By default all are listed.

        Returns
        -------
        iterator of TrialRecord
            Imported trials come first, then the search's own in the order in which they were first
            handed out.

        Raises
        ------
        InvalidError
            If `state` is none of those words.

        Examples
        --------
        >>> first, second = study.ask(2)
        >>> first.tell(0.25)
        >>> [(record.state, record.value) for record in study.list_trials()]
        [('completed', 0.25), ('pending', None)]
        >>> [record.id for record in study.list_trials("pending")] == [second.id]
        True
        """
        if state not in (None, "pending", "completed", "failed", "withdrawn"):
            raise InvalidError(
                f"state: must be pending, completed, failed or withdrawn, not {state!r}"
            )
        wanted = pb.Trial.State.Value(f"STATE_{(state or 'unspecified').upper()}")
        request = pb.ListTrialsRequest(parent=self._parent, state=wanted, show_withdrawn=True)
        pages = self._transport.pages(self._stub.ListTrials, request)
        return (views.to_record(trial, self._names) for page in pages for trial in page.trials)

    def _read_columns(self, numbers: Sequence[int]) -> Iterator[pb.ReadColumnsResponse]:
        """Yield the finished trials that have these numbers, as one or more pages of columns."""
        done = 0
        while True:
            request = pb.ReadColumnsRequest(
                parent=self._parent,
                study_uid=self._definition.uid,
                numbers=numbers[done : done + MAX_COLUMN_ROWS],
            )
            yield (page := self._transport.call(self._stub.ReadColumns, request))
            if (done := done + page.read) >= len(numbers):
                return
