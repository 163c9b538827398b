"""Makes a study file's evaluators, and refuses one that could not work."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from manypeaks.client.errors import InvalidError
from manypeaks.client.spec.evaluator_settings import CommandSettings
from manypeaks.client.spec.study_file import Spec, errors_from
from manypeaks.client.worker.evaluators.base import Evaluator, stop_all
from manypeaks.client.worker.evaluators.command import CommandEvaluator
from manypeaks.client.worker.evaluators.function import FunctionEvaluator
from manypeaks.client.worker.evaluators.launch import Command
from manypeaks.client.worker.evaluators.needs import Needs
from manypeaks.client.worker.evaluators.reaper import Reaper


@contextmanager
def open_evaluators(
    spec: Spec, count: int, scratch: Path, environment: Mapping[str, str] = os.environ
) -> Iterator[list[Evaluator]]:
    """Make `count` evaluators, one for each worker, and stop them when the `with` block ends.

    A command runs each trial in a new folder under `scratch`. `environment` is the user's own.

    Raises
    ------
    InvalidError
        If the spec has no evaluator, or its program, files or function cannot be used. This is
        found before any trial, so that a wrong set-up costs no budget.
    """
    names = [parameter.name for parameter in spec.study.parameters]
    settings = spec.evaluator
    evaluators: list[Evaluator] = []
    reaper, needs = Reaper(), Needs(spec.study)
    try:
        with errors_from(spec.path):
            if settings is None:
                raise InvalidError("evaluator: is missing; add a table with command or python")
            if isinstance(settings, CommandSettings):
                if settings.outputs:
                    needs.require_among("evaluator.outputs", settings.outputs)
                elif settings.result and not needs.bare:
                    raise InvalidError(
                        "evaluator.result: gives one number with no name. Say where "
                        f"{', '.join(needs.names)} can be found, under evaluator.outputs"
                    )
                command = Command(settings, spec.folder, names, scratch)
                evaluators += [
                    CommandEvaluator(command, scratch, reaper, needs, environment)
                    for _ in range(count)
                ]
            else:
                hosts = [
                    FunctionEvaluator(settings, spec.folder, names, reaper, needs, environment)
                    for _ in range(count)
                ]
                evaluators += hosts
                hosts[0].load(warn=True)
        yield evaluators
    finally:
        stop_all(evaluators)
        reaper.close()
