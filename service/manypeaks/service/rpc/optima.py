"""Turns the engine's report into the messages of `ListOptima`."""

from collections.abc import Iterator

from manypeaks.engine.core.margin import Drift, Margin
from manypeaks.engine.driver.report import Optimum, Report
from manypeaks.service.storage.locating import Locator
from manypeaks.service.studies import parameters
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb


def entries(
    locator: Locator, definition: Definition, report: Report, after: int
) -> Iterator[tuple[int, pb.Optimum]]:
    """Yield the listed points that follow the first `after`, each with its position from 1.

    Their outputs are read only as they are needed, since a page may have room for few.
    """
    found = [
        *((pb.Optimum.KIND_GLOBAL, each) for each in report.optima),
        *((pb.Optimum.KIND_LOCAL, each) for each in report.local_optima),
        *((pb.Optimum.KIND_CANDIDATE, each) for each in report.candidates),
    ][after:]
    trials = locator.trials_at(definition, [point for _, point in found])
    for position, ((kind, point), trial) in enumerate(zip(found, trials, strict=True), after + 1):
        optimum = _to_message(definition, kind, point)
        if trial:
            optimum.trial_id = trial.id
            optimum.outputs.MergeFrom(trial.outputs)
        yield position, optimum


def needs_budget(report: Report) -> bool:
    """Whether the best point heads the candidates, and is none of the optima."""
    if not (report.best and report.candidates):
        return False
    best, optima = report.best.x.tolist(), [each.x.tolist() for each in report.optima]
    return not optima or (report.candidates[0].x.tolist() == best and best not in optima)


def unseen(report: Report) -> pb.Unseen:
    """Return the report's estimate of the optima that it lacks."""
    found = report.unseen
    verdict = pb.Unseen.Verdict.Value(f"VERDICT_{found.verdict.upper().replace(' ', '_')}")
    return pb.Unseen(
        verdict=verdict, expected=found.expected, searches=found.searches, returns=found.returns
    )


def _to_message(
    definition: Definition, kind: pb.Optimum.Kind.ValueType, point: Optimum
) -> pb.Optimum:
    optimum = pb.Optimum(kind=kind, value=point.value, error=point.error, valley=point.valley)
    definition.fill_params(optimum.params, point.x.tolist())
    names = definition.names
    if point.at_limits:
        bounds = {f"bounds[{position}]": name for position, name in enumerate(names)}
        optimum.at_limits.extend(bounds.get(each, each) for each in point.at_limits)
    optimum.violations.update(point.violations)
    for name, error in zip(names, point.standard_errors or (), strict=False):
        if error is not None:
            optimum.standard_errors[name] = error
    for weights in point.undetermined:
        optimum.undetermined.add(weights={names[each]: weights[each] for each in weights})
    for parameter, margin in zip(definition.study.parameters, point.margins or (), strict=False):
        if margin:
            optimum.margins[parameter.name].CopyFrom(_to_margin(parameter, margin))
    return optimum


def _to_margin(parameter: pb.Parameter, margin: Margin) -> pb.Margin:
    message = pb.Margin(
        down=_to_drift(margin.down), up=_to_drift(margin.up), untried=margin.untried
    )
    for position in margin.alternatives:
        parameters.setter(parameter)(message.alternatives.add(), position)
    return message


def _to_drift(drift: Drift | None) -> pb.Drift | None:
    if not drift:
        return None
    stop = pb.Drift.Cause.Value(f"CAUSE_{drift.stop.upper()}")
    return pb.Drift(distance=drift.distance, stop=stop, constraint=drift.constraint or "")
