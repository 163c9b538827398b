"""The gRPC methods. `study_service.proto` says what each one promises."""

import functools
import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar, cast

from google.protobuf.empty_pb2 import Empty
from grpc import ServicerContext as Context

from manypeaks.common.seeds import trial_number
from manypeaks.common.wire import LEAST_FORMAT, MAX_COLUMN_ROWS, STUDY_PREFIX
from manypeaks.engine.core import codec
from manypeaks.engine.core.problem import SpecError, check_budget
from manypeaks.service import errors
from manypeaks.service.rpc import optima
from manypeaks.service.rpc.paging import Pager
from manypeaks.service.rpc.statuses import as_status
from manypeaks.service.scheduling.dispatcher import Dispatcher
from manypeaks.service.scheduling.reading import Reader
from manypeaks.service.scheduling.stepper import Stepper
from manypeaks.service.scheduling.waiting import WaitingRoom
from manypeaks.service.storage import imports, scripts, withdrawing
from manypeaks.service.storage.locating import Locator
from manypeaks.service.storage.store import Store
from manypeaks.service.studies import changes, creation, requests, stopping
from manypeaks.service.studies.definition import Definition
from manypeaks.service.studies.thresholds import Thresholds
from manypeaks.v1 import study_service_pb2 as pb
from manypeaks.v1.study_service_pb2_grpc import StudyServiceServicer

log = logging.getLogger("manypeaks.service.servicer")

WATCH_SECONDS = 0.2
"""How often a WatchStudy stream reads its study to look for a change."""

_CHANGEABLE = ("budget", "stop", *Thresholds._fields)

Method = TypeVar("Method", bound=Callable[..., Any])


def unary(method: Method) -> Method:
    """Decorate a unary method, so that its exceptions become gRPC statuses.

    If the method finds that a remembered definition is stale, it runs once more with a fresh one.
    """

    @functools.wraps(method)
    def call(self: "Servicer", request: Any, context: Context) -> Any:
        with as_status(context, self._private):
            try:
                return method(self, request, context)
            except errors.StaleDefinitionError:
                return method(self, request, context)

    return cast(Method, call)


def _log_change(change: str, study_id: str, context: Context, detail: str = "") -> None:
    extra = {"study": study_id, "peer": context.peer()}
    log.info("%s study %r%s", change, study_id, detail, extra=extra)


class Servicer(StudyServiceServicer):
    """Implements `StudyService` on a store.

    `askers` and `watchers` limit the calls that may wait. `private` says that callers can reach no
    other replica, which changes how a study in a newer format is refused.
    """

    def __init__(
        self, store: Store, askers: WaitingRoom, watchers: WaitingRoom, private: bool
    ) -> None:
        self._store = store
        self._locator = Locator(store)
        self._stepper = Stepper(store)
        self._reader = Reader(store, self._stepper, self._locator)
        self._dispatcher = Dispatcher(self._stepper, askers)
        self._watchers = watchers
        self._private = private

    @unary
    def CreateStudy(self, request: pb.CreateStudyRequest, context: Context) -> pb.Study:
        """Create a study, or join the one of that name if the definitions agree."""
        needed = request.study.algorithm.options.get(LEAST_FORMAT)
        if needed and needed.integer > scripts.FORMAT:
            raise errors.NewerFormatError(
                f"the study needs format {needed.integer}, and this version of manypeaks stores "
                f"format {scripts.FORMAT}: upgrade manypeaks"
            )
        wanted, search = creation.begin(study_id := request.study_id, request.study)
        found = self._store.create(wanted, codec.encode(search), request.study.stop)
        if differences := found.differences(wanted, request.study.HasField("seed")):
            raise errors.NameTakenError(
                f"a different study {study_id!r} exists: {'; '.join(differences)}. "
                "Choose another name, or delete that study"
            )
        if found.uid == wanted.uid:
            _log_change("Created", study_id, context)
        before, given = self._store.study(found), Thresholds.of(request.study)
        self._store.set_budget(found, wanted.study.budget, only_raise=True)
        if given.contradicts(Thresholds.of(before)):
            self._set_thresholds(found, before, given)
        if request.study.HasField("stop"):
            self._set_stop(found, request.study.stop)
        return self._changed(found, before, context)

    @unary
    def GetStudy(self, request: pb.GetStudyRequest, context: Context) -> pb.Study:
        """Return a study and its progress."""
        return self._study(requests.study_id_in("name", request.name))

    @unary
    def ListStudies(
        self, request: pb.ListStudiesRequest, context: Context
    ) -> pb.ListStudiesResponse:
        """Return one page of studies, in order of name."""
        pager = Pager("studies", request.page_size, request.page_token)

        def entries() -> Iterator[tuple[str, pb.Study]]:
            for study_id in self._store.study_ids():
                if study_id > pager.after:
                    with suppress(errors.NoSuchStudyError):
                        yield study_id, self._listed(study_id)

        studies, token = pager.fill(entries())
        return pb.ListStudiesResponse(studies=studies, next_page_token=token)

    @unary
    def UpdateStudy(self, request: pb.UpdateStudyRequest, context: Context) -> pb.Study:
        """Change a study's budget, stopping rules, tolerance or window, and return the study."""
        study, paths = request.study, set(request.update_mask.paths) or {"budget"}
        if fixed := ", ".join(sorted(paths.difference(_CHANGEABLE))):
            raise SpecError("update_mask", f"only {', '.join(_CHANGEABLE)} can change, not {fixed}")
        stopping.check(study.stop)
        given = {key: each for key, each in Thresholds.of(study)._asdict().items() if key in paths}
        definition = self._definition("study.name", study.name)
        if "stop" in paths:
            stopping.check_algorithm(study.stop, definition.study.algorithm.name)
        before = self._store.study(definition)
        if "budget" in paths:
            self._store.set_budget(definition, check_budget(study.budget, "study.budget"))
        if (wanted := Thresholds.of(before)._replace(**given)) != Thresholds.of(before):
            self._set_thresholds(definition, before, wanted)
        if "stop" in paths:
            self._set_stop(definition, study.stop)
        return self._changed(definition, before, context)

    @unary
    def DeleteStudy(self, request: pb.DeleteStudyRequest, context: Context) -> Empty:
        """Delete a study and all its trials."""
        self._store.delete(study_id := requests.study_id_in("name", request.name))
        _log_change("Deleted", study_id, context)
        return Empty()

    @unary
    def AskTrials(self, request: pb.AskTrialsRequest, context: Context) -> pb.AskTrialsResponse:
        """Lease trials to the caller, waiting for work if the request allows that."""
        requests.check_ask("", request)
        definition = self._definition("parent", request.parent, request.study_uid)
        return self._dispatcher.ask(definition, request, context.is_active).ask

    @unary
    def TellTrials(self, request: pb.TellTrialsRequest, context: Context) -> pb.TellTrialsResponse:
        """Record results, and lease more trials if the request includes an ask."""
        requests.check_batch("results", request.results)
        requests.check_ask("ask.", request.ask)
        if request.ask.parent not in ("", request.parent):
            raise SpecError("ask.parent", "must be empty, or the same as parent")
        definition = self._definition("parent", request.parent, request.ask.study_uid)
        if request.HasField("ask"):
            reply = self._dispatcher.ask(
                definition, request.ask, context.is_active, request.results
            )
        else:
            reply = pb.TellTrialsResponse(receipts=self._store.tell(definition, request.results))
        if definition.search_needs_outputs:
            self._stepper.digest(definition, request.results)
        return reply

    @unary
    def RenewTrials(
        self, request: pb.RenewTrialsRequest, context: Context
    ) -> pb.RenewTrialsResponse:
        """Restart the leases of trials, and name those that were no longer leased."""
        requests.check_batch("trial_ids", request.trial_ids)
        definition = self._definition("parent", request.parent)
        lost = self._store.renew(definition, request.trial_ids)
        return pb.RenewTrialsResponse(lost_trial_ids=lost, lease=definition.study.lease)

    @unary
    def ReleaseTrials(
        self, request: pb.ReleaseTrialsRequest, context: Context
    ) -> pb.ReleaseTrialsResponse:
        """Take back trials that the caller will not evaluate."""
        requests.check_batch("trial_ids", request.trial_ids)
        self._store.release(self._definition("parent", request.parent), request.trial_ids)
        return pb.ReleaseTrialsResponse()

    @unary
    def ImportTrials(
        self, request: pb.ImportTrialsRequest, context: Context
    ) -> pb.ImportTrialsResponse:
        """Add results from elsewhere, and points to try first. If one is wrong, none is added."""
        requests.check_batch("trials", request.trials)
        definition = self._definition("parent", request.parent)
        entries = imports.to_entries(definition, request.trials)
        if request.validate_only:
            return pb.ImportTrialsResponse()
        results, points = self._store.add(definition, entries)
        self._stepper.digest(definition, request.trials)
        repeated = len(entries) - results - points
        return pb.ImportTrialsResponse(imported=results, queued=points, repeated=repeated)

    @unary
    def WithdrawTrials(
        self, request: pb.WithdrawTrialsRequest, context: Context
    ) -> pb.WithdrawTrialsResponse:
        """Take back results, and rebuild the search without them."""
        requests.check_batch("trial_ids", request.trial_ids)
        requests.check_batch("trials", request.trials)
        definition = self._definition("parent", request.parent)
        response = withdrawing.withdraw(self._store, self._locator, definition, request)
        if response.withdrawn or response.dequeued:
            counts = f": {response.withdrawn} results and {response.dequeued} points to try"
            _log_change("Withdrew from", definition.study_id, context, counts)
        if not request.more:
            self._stepper.settle(definition)
        return response

    @unary
    def ListTrials(self, request: pb.ListTrialsRequest, context: Context) -> pb.ListTrialsResponse:
        """Return one page of pending and finished trials."""
        if request.state not in pb.Trial.State.values():
            raise SpecError("state", f"{request.state} is not a state of a trial")
        definition = self._definition("parent", request.parent)
        pager = Pager(f"{request.parent}/trials", request.page_size, request.page_token)
        after, count = pager.after_signed_number, min(pager.size, definition.max_batch)
        trials, last = self._store.trials(definition, after, count, request)
        page, token = pager.fill((trial_number(trial.id), trial) for trial in trials)
        token = token or (pager.token(last) if last else "")
        return pb.ListTrialsResponse(trials=page, next_page_token=token)

    @unary
    def ReadColumns(
        self, request: pb.ReadColumnsRequest, context: Context
    ) -> pb.ReadColumnsResponse:
        """Return finished trials by their numbers, as packed arrays."""
        definition = self._definition("parent", request.parent, request.study_uid)
        return self._store.columns(definition, request.numbers[:MAX_COLUMN_ROWS])

    @unary
    def ListOptima(self, request: pb.ListOptimaRequest, context: Context) -> pb.ListOptimaResponse:
        """Return one page of the optima, followed by the local optima and the candidates."""
        definition = self._definition("parent", request.parent)
        pager = Pager(f"{request.parent}/optima", request.page_size, request.page_token)
        try:
            report = self._reader.report(definition)
        except errors.BreakdownError:
            if self._store.study(definition).progress.state != pb.Progress.STATE_FAILED:
                raise
            return pb.ListOptimaResponse()  # Its status gives the reason.
        page, token = pager.fill(
            optima.entries(self._locator, definition, report, pager.after_number)
        )
        return pb.ListOptimaResponse(
            optima=page,
            next_page_token=token,
            tolerance=report.tolerance,
            window=report.window,
            noise=report.noise,
            needs_budget=optima.needs_budget(report),
            unseen=optima.unseen(report),
            held_trial_ids=self._reader.held(definition, report) if request.with_held else (),
        )

    def WatchStudy(
        self, request: pb.WatchStudyRequest, context: Context
    ) -> Iterator[pb.WatchStudyResponse]:
        """Yield the study now and whenever it has changed, until it ends."""
        with as_status(context, self._private), self._watchers.seat() as seated:
            if not seated:
                raise errors.BusyError(f"a replica serves at most {self._watchers.size} watchers")
            study_id, sent = requests.study_id_in("name", request.name), None
            while context.is_active():
                study = self._study(study_id)
                if study != sent:
                    yield pb.WatchStudyResponse(study=(sent := study))
                if study.progress.state != pb.Progress.STATE_ACTIVE:
                    return
                if not self._watchers.pause(WATCH_SECONDS):
                    raise errors.StoppingError("this replica is shutting down")

    def _set_stop(self, definition: Definition, stop: pb.Stop) -> None:
        self._store.set_stop(definition, stop, self._reader.verdict(definition, stop))

    def _set_thresholds(self, definition: Definition, before: pb.Study, wanted: Thresholds) -> None:
        verdict = self._reader.verdict(definition, before.stop, wanted)
        self._store.set_thresholds(definition, wanted, verdict)

    def _changed(self, definition: Definition, before: pb.Study, context: Context) -> pb.Study:
        """Return the study with a notice of how it differs from `before`, and log that too."""
        study = self._reader.study(definition)
        study.notice = changes.describe(before, study)
        if study.notice:
            _log_change("Changed", definition.study_id, context, f": {study.notice}")
        return study

    def _study(self, study_id: str) -> pb.Study:
        try:
            return self._reader.study(self._store.definition(study_id))
        except errors.StaleDefinitionError:
            return self._reader.study(self._store.definition(study_id))

    def _listed(self, study_id: str) -> pb.Study:
        """Return a study for a list. One in a newer format gets only its name and the reason.

        Raising the error instead would hide all the other studies.
        """
        try:
            return self._study(study_id)
        except errors.NewerFormatError as error:
            progress = pb.Progress(end_reason=str(error))
            return pb.Study(name=STUDY_PREFIX + study_id, progress=progress)

    def _definition(self, field: str, name: str, uid: str = "") -> Definition:
        definition = self._store.definition(requests.study_id_in(field, name), uid)
        if uid not in ("", definition.uid):
            raise errors.NoSuchStudyError(definition.study_id, " with that uid: it was made again")
        return definition
