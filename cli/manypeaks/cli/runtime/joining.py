"""What a command does about the settings in which its file differs from the study that it joins."""

from contextlib import suppress

from manypeaks.cli.output.logs import note
from manypeaks.client import ConflictError, Study
from manypeaks.client.spec.study_file import Spec
from manypeaks.common.wire import optional


def take_over(study: Study, spec: Spec) -> None:
    """Free the trials that a killed run left pending, and make the study follow the file.

    Joining a study never lowers its budget, or removes its rules or thresholds, because other
    workers may rely on them. All that is safe here, where this process is the store's only user.
    """
    study.release(trial.id for trial in study.list_trials("pending"))
    with suppress(ConflictError):
        study.set_budget(spec.study.budget)
    if not spec.study.HasField("stop"):
        study.set_stop()
    if kept := _kept_thresholds(study, spec):
        given = spec.study
        study.set_thresholds(
            tolerance=optional(given, "tolerance"), window=optional(given, "window")
        )
        for key, value in kept.items():
            note(f"Changed {study.name}: the {key} is now the default (it was {value:.15g}).")


def note_kept_thresholds(study: Study, spec: Spec) -> None:
    """Tell the user of a tolerance or a window that the study has, and that the file lacks."""
    for key, value in _kept_thresholds(study, spec).items():
        note(f"The study keeps its {key} of {value:.15g}, which the file does not set.")


def _kept_thresholds(study: Study, spec: Spec) -> dict[str, float]:
    return {
        key: value
        for key in ("tolerance", "window")
        if (value := optional(study._definition, key)) is not None
        and optional(spec.study, key) is None
    }
