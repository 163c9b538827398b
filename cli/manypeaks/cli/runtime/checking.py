"""Implements `check`, which runs one trial and shows each step that a worker would take."""

import json
import re
import shlex
import time
from pathlib import Path

from manypeaks.cli.exchange.cells import Reader
from manypeaks.cli.output.logs import note
from manypeaks.cli.output.outputs import describe_limit, objective_of
from manypeaks.cli.output.summary import as_cell, counted
from manypeaks.cli.output.terminal import say
from manypeaks.cli.runtime.working import evaluators_for
from manypeaks.client import InvalidError, ManypeaksError
from manypeaks.client.rpc.outcome import Outcome
from manypeaks.client.spec.study_file import Spec, errors_from
from manypeaks.client.spec.tables import suggest
from manypeaks.client.spec.templates import spell
from manypeaks.client.tabular.cells import CellError, Decimal
from manypeaks.client.views import Params, to_params
from manypeaks.client.worker.evaluators.base import Evaluator, Identity, TrialFailedError
from manypeaks.client.worker.evaluators.command import CommandEvaluator
from manypeaks.client.worker.evaluators.launch import PARAMS_FILE, VARIABLE_PREFIX, Launch
from manypeaks.client.worker.evaluators.output import NoValueError, tail
from manypeaks.client.worker.evaluators.reading import STDERR, STDOUT
from manypeaks.common.domains import Domain, DomainError
from manypeaks.common.outputs import BARE
from manypeaks.common.wire import shorten
from manypeaks.engine.core.goal import Goal, OutputError
from manypeaks.engine.core.problem import Problem, SpecError
from manypeaks.service.studies.creation import begin
from manypeaks.v1 import study_service_pb2 as pb

TRIAL = Identity("check", 1)
SHOWN_LINES = 20
SHOWN_BYTES = 2**16
_LABELLED = re.compile(r"'([\w ]+[=:]) *[-+.\d][^\s']*'")
"""Matches a quoted last line such as `'stress = 1.5'` in a failure, and captures its label."""


def check(spec: Spec, settings: dict[str, str]) -> None:
    """Check a study file as a server would, then evaluate one point and print what happened.

    No server or store is used. `settings` gives parameters' values as text, by name. Any other
    parameter takes the middle of its range, or its first choice. If that would break a sum, they
    take the search's first point.

    Raises
    ------
    InvalidError
        If the study file or a setting is wrong.
    ManypeaksError
        If the trial fails.
    """
    with errors_from(spec.path):
        try:
            definition, search = begin(spec.name, spec.study)
        except SpecError as error:
            key = error.key.removeprefix("study.").replace("study_id", "name")
            raise InvalidError(f"{key}: {error.cause}") from None
    problem = definition.problem()
    params = _point(spec, settings)
    if _broken_sums(spec, problem, params):
        # The search's own first point meets the sums, which the middle of the ranges need not.
        first = pb.Trial()
        definition.fill_params(first.params, next(iter(search.propose(1, 1).values())).tolist())
        params = to_params(first.params, list(params)) | {name: params[name] for name in settings}
    for name, amount in _broken_sums(spec, problem, params).items():
        note(f"This point breaks {name} by {amount:.4g}, so no search would hand it out.")
    with evaluators_for(spec, 1, None) as [evaluator]:
        show_outcome(spec.study, problem.goal, *evaluate(evaluator, TRIAL, params))


def evaluate(
    evaluator: Evaluator, trial: Identity, params: Params, folder: Path | None = None
) -> tuple[Outcome, float]:
    """Evaluate a point and print each step. Returns the outcome and the seconds that it took.

    A command runs in `folder`, or else in a new one, and that is kept.
    """
    _section("Parameters", [f"{name} = {spell(value)}" for name, value in params.items()])
    began = time.monotonic()
    if isinstance(evaluator, CommandEvaluator):
        outcome = _run_command(evaluator, evaluator.prepare(trial, params, folder))
    else:
        outcome = evaluator.evaluate(trial.id, params, trial.seed)
    return outcome, time.monotonic() - began


def show_outcome(study: pb.Study, goal: Goal, outcome: Outcome, seconds: float) -> float:
    """Print a trial's outputs and the verdict on them, and return the objective's value.

    Raises `ManypeaksError` if the trial failed.
    """
    lines = [f"{name} = {_numbers(output)}" for name, output in outcome.outputs.items()]
    lines += [
        f"{name} is left out: {shown} is no number" for name, shown in outcome.unreadable.items()
    ]
    _section("Outputs", lines)
    _section("Targets", [f"{each.name} = {_numbers(each.values[:])}" for each in study.fit])
    if not outcome.succeeded:
        reason = outcome.failure_reason or f"the value was {outcome.value}"
        raise ManypeaksError(f"the trial failed: {reason}")
    try:
        judged = goal.assess(outcome.outputs if outcome.value is None else {BARE: outcome.value})
    except OutputError as error:
        raise ManypeaksError(f"the trial failed: {error}") from None
    lines = []
    for limit in (each for each in study.constraints if not each.sum):
        amount = judged.violations.get(limit.name)
        verdict = "met" if amount is None else f"broken by {amount:.6g}"
        lines += [f"{limit.name} must be {describe_limit(limit)}: {verdict}"]
    lines += ["The trial is infeasible, which is no failure."] * (not judged.feasible)
    _section("Constraints", lines)
    named = f" ({objective_of(study)})" * (objective_of(study) != BARE)
    say(f"Value: {judged.value!r}{named}, after {seconds:.2f} s", style="bold")
    return judged.value


def _numbers(output: float | list[float]) -> str:
    if not isinstance(output, list):
        return repr(output)
    shown = [*output[:3], "...", *output[-2:]] if len(output) > 6 else output
    return f"[{', '.join(map(as_cell, shown))}], {counted(len(output), 'number')}"


def _broken_sums(spec: Spec, problem: Problem, params: Params) -> dict[str, float]:
    numbers = [Domain(each).number_of(params[each.name]) for each in spec.study.parameters]
    return problem.broken_sums(numbers, to_try=True)


def _point(spec: Spec, settings: dict[str, str]) -> Params:
    domains = {each.name: Domain(each) for each in spec.study.parameters}
    params = {name: domain.value_at(0.5) for name, domain in domains.items()}
    for name, text in settings.items():
        if name not in domains:
            raise InvalidError(f"--set: no parameter is {name!r}; {suggest(name, list(domains))}")
        try:
            params[name] = Reader(domains[name]).read(text, Decimal.POINT)
        except (CellError, DomainError) as error:
            raise InvalidError(f"--set {name}: {error}") from None
    return params


def _run_command(evaluator: CommandEvaluator, launch: Launch) -> Outcome:
    """Run a command's trial, print its command line and output, and keep its folder."""
    given = {path.name for path in launch.folder.iterdir()}
    _show_launch(evaluator, launch)
    try:
        return evaluator.run(launch)
    except TrialFailedError as failure:
        written = {path.name for path in launch.folder.iterdir()} - given - {STDOUT, STDERR}
        hint = _hint(evaluator, failure, sorted(written))
        return Outcome(failure_reason=f"{failure}{hint}", outputs=failure.outputs)
    finally:
        files = evaluator.command.settings.files_read
        titles = {STDOUT: "Standard output", STDERR: "Standard error"}
        for name, title in (titles | {file: file for file in files}).items():
            lines = tail(launch.folder / name, SHOWN_BYTES).strip("\n").splitlines()
            if len(lines) > SHOWN_LINES:
                title += f", the last {SHOWN_LINES} lines"
            _section(title, [shorten(line, 500) for line in lines[-SHOWN_LINES:]])


def _hint(evaluator: CommandEvaluator, failure: TrialFailedError, written: list[str]) -> str:
    """Suggest the key that would find the results of a program that ran well."""
    settings, name = evaluator.command.settings, evaluator.needs.names[0]
    if not isinstance(failure, NoValueError):
        return ""
    if not evaluator.needs.bare:
        key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else json.dumps(name)
        hint = (
            f"\nTo read an output from text, add a line such as outputs.{key} = '{name} = *(\\S+)'"
        )
        hint += (
            f"\nTo read a list from a table that it prints, add outputs.{key} = {{ column = 2 }}"
        )
        if written:
            hint += f"\nIt wrote {', '.join(written[:5])}. To read a list from a file, add a line "
            hint += f'such as outputs.{key} = {{ file = "{written[0]}", column = 2 }}'
        return hint
    hint = ""
    if not settings.result:
        labelled = _LABELLED.search(str(failure))
        pattern = f"{labelled[1] if labelled else 'stress ='} *(\\S+)"
        hint += f"\nTo say which number is the value, add a line such as result = '{pattern}'"
    if written and not settings.output:
        hint += f"\nIt wrote {', '.join(written[:5])}. To read the value from a file, add a line "
        hint += f'such as output = "{written[0]}"'
    return hint


def _show_launch(evaluator: CommandEvaluator, launch: Launch) -> None:
    command = evaluator.command
    env = [f"{name}={shlex.quote(launch.env[name])}" for name in command.settings.env]
    stdin = ["<", shlex.quote(command.settings.stdin)] if command.settings.stdin else []
    lines = [" ".join([*env, shlex.join(launch.arguments), *stdin])]
    if not command.slots:
        lines += [f"It has no slots, so it must read {PARAMS_FILE} or {VARIABLE_PREFIX}NAME."]
    _section("Command", lines)
    names = sorted(path.name for path in launch.folder.iterdir())
    _section("Folder, which is kept", [str(launch.folder), shorten(shlex.join(names), 500)])


def _section(title: str, lines: list[str]) -> None:
    if lines:
        say(f"{title}:", style="bold")
        say("".join(f"  {line}\n" for line in lines))
