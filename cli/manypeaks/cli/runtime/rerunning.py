"""Implements `rerun`, which evaluates a stored design again and changes nothing in its study."""

import json
import math
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

from manypeaks.cli.output.logs import note
from manypeaks.cli.output.summary import counted, to_json
from manypeaks.cli.runtime import backends, checking
from manypeaks.cli.runtime.flags import Target
from manypeaks.cli.runtime.working import evaluators_for
from manypeaks.client import ConflictError, InvalidError, ManypeaksError, Study
from manypeaks.client.spec.evaluator_settings import FunctionSettings
from manypeaks.client.spec.study_file import Spec
from manypeaks.client.views import Findings, Params
from manypeaks.client.worker.evaluators.base import Identity
from manypeaks.client.worker.evaluators.inputs import MAX_INPUTS
from manypeaks.client.worker.evaluators.launch import PARAMS_FILE
from manypeaks.common.seeds import trial_number, trial_seed
from manypeaks.service.studies.definition import Definition

OUTPUTS_FILE = "manypeaks.outputs.json"
DEVIATIONS = 5
"""A noisy value is said to differ from the study's once it is this many deviations away."""
_NOT_OUTPUT = ("pyvenv.cfg", "conda-meta", "store.lock")
"""These mark a folder as a Python environment or a data folder."""


class _Design(NamedTuple):
    label: str
    trial_id: str | None
    params: Params
    value: float | None


def rerun(spec: Spec, which: str, target: Target, output: Path | None) -> None:
    """Evaluate an optimum or a trial in the folder `output`, and print what happened.

    `which` is an optimum's rank or a trial's id. The simulator gets that trial's id and seed.

    Raises
    ------
    InvalidError
        If there is no such design, the folder has files in it, or the evaluator cannot be used.
    ConflictError
        If the file's parameters are not the study's.
    ManypeaksError
        If the trial fails. Its files are kept.
    """
    with backends.open_existing(target) as client:
        study = client.study(spec.name)
        findings = study.findings()
        design = _choose(study, findings, which)
    if (names := {each.name for each in spec.study.parameters}) != set(design.params):
        odd = ", ".join(sorted(names ^ set(design.params)))
        raise ConflictError(f"the file and the study {spec.name} differ in the parameters {odd}")
    trial = checking.TRIAL
    if design.trial_id:
        seed = trial_seed(study._definition.seed, trial_number(design.trial_id))
        trial = Identity(design.trial_id, seed)
    goal = Definition(study._definition).goal
    with evaluators_for(spec, 1, None) as [evaluator]:
        folder = _make_folder(output, f"{spec.name}-{design.label.replace(' ', '-')}")
        with _collecting(spec, design.params, folder):
            outcome, seconds = checking.evaluate(evaluator, trial, design.params, folder)
    if outcome.succeeded:
        with suppress(OSError):
            text = to_json(outcome.outputs or {"value": outcome.value})
            (folder / OUTPUTS_FILE).write_text(text + "\n")
    note(f"The files of {design.label} are in {folder}")
    value = checking.show_outcome(study._definition, goal, outcome, seconds)
    allowed = max(findings.tolerance, DEVIATIONS * (findings.noise or 0))
    if design.value is not None and not math.isclose(value, design.value, abs_tol=allowed):
        note(f"The study has {design.value!r} here. Has the simulator, or an input, changed since?")


def _choose(study: Study, findings: Findings, which: str) -> _Design:
    optima = findings.optima
    if which.isascii() and which.isdigit() and len(which) < 10:
        if 1 <= (rank := int(which)) <= len(optima):
            chosen = optima[rank - 1]
            return _Design(f"optimum {rank}", chosen.trial_id, chosen.params, chosen.value)
        has = counted(len(optima), "optimum", "optima")
        message = f"there is no optimum {rank}, since {study.name} has {has}"
        if not optima and findings.candidates and (trial_id := findings.candidates[0].trial_id):
            message += f". For the first of its candidates, give the trial's id, {trial_id}"
        raise InvalidError(message)
    for trial in study.list_trials():
        if trial.id == which:
            return _Design(f"trial {trial.id}", trial.id, trial.params, trial.value)
    raise InvalidError(f"{which!r} is neither an optimum's number nor a trial's id in {study.name}")


def _make_folder(output: Path | None, default: str) -> Path:
    """Make an empty folder. If the default name is taken, a number is added to it."""
    names = (Path(default + f"-{number}" * (number > 1)) for number in count(1))
    folder = output or next(each for each in names if not os.path.lexists(each))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InvalidError(f"--output: {folder} has files in it, so name a new or empty folder")
    except OSError as error:
        raise InvalidError(f"--output: cannot make the folder {folder}: {error.strerror}") from None
    return folder.absolute()


@contextmanager
def _collecting(spec: Spec, params: Params, folder: Path) -> Iterator[None]:
    """Copy to `folder` what a function writes in the study file's folder, where it always runs."""
    if not isinstance(spec.evaluator, FunctionSettings):
        yield
        return
    before = dict(islice(_changes(spec.folder), MAX_INPUTS))
    yield
    try:
        (folder / PARAMS_FILE).write_text(json.dumps(params) + "\n")
        latest = max(before.values(), default=0)
        for path, changed in list(islice(_changes(spec.folder), 2 * MAX_INPUTS)):
            is_new = changed != before[path] if path in before else changed >= latest
            if is_new and not path.resolve().is_relative_to(folder.resolve()):
                copy = folder / path.relative_to(spec.folder)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(path, copy)
    except OSError as error:
        raise ManypeaksError(f"cannot copy the function's files: {error}") from None


def _changes(home: Path) -> Iterator[tuple[Path, int]]:
    """Yield each file under `home`, nearest first, with the time at which it last changed.

    Hidden files, Python's own folders and data folders are left out.
    """
    folders = [home]
    for folder in folders:
        with suppress(OSError):
            for path in sorted(folder.iterdir()):
                if path.name.startswith((".", "__pycache__")) or path.is_symlink():
                    continue
                if path.is_file():
                    yield path, path.stat().st_ctime_ns
                elif not any((path / each).exists() for each in _NOT_OUTPUT):
                    folders.append(path)
