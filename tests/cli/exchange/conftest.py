import pytest

from manypeaks.cli.exchange.importing import Hints, read_trials
from manypeaks.client.spec.study_file import read_spec
from tests.support.problems import spec

PIPE = {
    "bore": {"low": 0.5, "high": 50},
    "bend": {"low": -90, "high": 90},
    "fins": {"type": "int", "low": 1, "high": 12},
}


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Reads text as a file of a study of pipes. Gives its rows, and the counts of those left out.

    A row is its parameters, and then its value, "failed", or None for a point to try.
    """
    path = tmp_path_factory.mktemp("files") / "earlier"

    def load(text, parameters=PIPE, **hints):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        contents = read_trials(read_spec(spec(parameters=parameters)).study, path, Hints(**hints))
        rows = [(*each["params"].values(), _result(each)) for each in contents.trials]
        return rows, {cause: len(lines) for cause, lines in contents.skipped.items()}

    return load


def _result(entry):
    value = entry.get("value")
    return "failed" if "failure_reason" in entry or value != value else value
