"""`manypeaks withdraw`, by id and by file."""

import pytest

from tests.support.problems import spec


@pytest.mark.slow
@pytest.mark.parametrize("store", ["valkey"], indirect=True)
def test_a_file_and_a_trial_are_withdrawn(cli, client, address, tmp_path):
    study, server = client.open_study(spec()), {"MANYPEAKS_SERVER": address}
    points = [{"x": 1, "y": 2}, {"x": 3, "y": 2}]
    study.import_trials({"params": each, "value": each["x"]} for each in points)
    (tmp_path / "old.csv").write_text("x;y;cost\n1;2;1,0\n3;2;0,3\n")
    changed = list(study.list_trials())[1].id
    by_file = cli("withdraw", "test", "--import", "old.csv", "--value", "cost", env=server)
    assert by_file.stdout.startswith("Withdrew 1 result.\nLeft 1 row")
    assert f"manypeaks withdraw test {changed}" in " ".join(by_file.stderr.split())
    assert cli("withdraw", "test", changed, env=server).stdout == "Withdrew 1 result.\n"
    assert (study.status().best, study.status().withdrawn) == (None, 2)
