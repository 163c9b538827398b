"""What a command does about the settings in which its file differs from the study that it joins."""

from contextlib import suppress

from manypeaks.cli.output.logs import note
from manypeaks.client import ConflictError, Study
from manypeaks.client.spec.study_file import Spec
from manypeaks.common.wire import optional
from manypeaks.v1 import study_service_pb2 as pb


def take_over(study: Study, spec: Spec) -> None:
    """Free the trials that a killed run left pending, and make the study follow the file.

    Joining a study never lowers its budget, or removes its rules or thresholds, because other
    workers may rely on them. All that is safe here, where this process is the store's only user.
    """
    study.release(trial.id for trial in study.list_trials("pending"))
    given = spec.study
    settings = pb.Study(
        budget=given.budget,
        stop=given.stop,
        tolerance=optional(given, "tolerance"),
        window=optional(given, "window"),
    )
    for fields in ["budget"], ["stop", "tolerance", "window"]:
        # A budget cannot go below the number of trials that have been handed out.
        with suppress(ConflictError):
            if notice := study._update(settings, fields):
                note(f"Changed {study.name}: {notice}.")


def note_kept_thresholds(study: Study, spec: Spec) -> None:
    """Tell the user of a tolerance, a window or rules that the study has, and the file lacks."""
    for key in "tolerance", "window":
        if study._definition.HasField(key) and not spec.study.HasField(key):
            value = optional(study._definition, key)
            note(f"The study keeps its {key} of {value:.15g}, which the file does not set.")
    if study._definition.stop.ByteSize() and not spec.study.HasField("stop"):
        note("The study keeps its [stop] rules, which the file does not set.")
