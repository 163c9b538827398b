"""The id and the seed that a trial gives to its evaluator."""

import json
import random

import pytest

from manypeaks.client import InvalidError
from manypeaks.client.spec.study_file import read_spec
from manypeaks.client.worker.evaluators.build import open_evaluators
from manypeaks.common.seeds import trial_seed
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.evaluators import POINT
from tests.support.problems import spec, work, write_function


def test_seeds_fit_31_bits_and_differ_between_trials_and_between_studies():
    numbers = [*range(-20_000, 20_000), 10**9]
    first, second = ([trial_seed(study, number) for number in numbers] for study in (0, 1))
    assert len(set(first)) == len(numbers)
    assert 0 < min(first) < 2**20 < 2**30 < max(first) < 2**31 - 1
    assert len(set(first) & set(second)) < 10


def test_a_seed_never_changes():
    seeds = trial_seed(1, 1), trial_seed(1, -1), trial_seed(2**63 - 1, 10**9)
    assert seeds == (1403248851, 981971661, 355894058)


def test_every_way_of_reading_a_trial_gives_the_same_seed(client, stub):
    study = client.open_study(spec())
    study.import_trials([{"params": POINT}, {"params": {"x": 0, "y": 0}, "value": 1}])
    sent = stub.AskTrials(pb.AskTrialsRequest(parent="studies/test", count=3)).trials
    seeds = {trial.id: trial.seed for trial in sent}
    study.release(seeds)
    assert {trial.id: trial.seed for trial in study.ask(3)} == seeds
    assert {each.id: each.seed for each in study.list_trials("pending")} == seeds
    assert [each.seed for each in study.list_trials("completed")] == [None]


def test_a_study_that_is_made_again_with_its_seed_gets_the_same_seeds(client):
    def seeds(**changes):
        return [trial.seed for trial in work(client.open_study(spec(budget=5, **changes)))]

    assert seeds(name="first") == seeds(name="again") != seeds(name="other", seed=2)


@pytest.mark.parametrize(
    "evaluator",
    [
        {"command": ["sh", "-c", "test ${trial.id} = 7-ab && echo ${trial.seed}"]},
        {"command": ["sh", "-c", "test $MANYPEAKS_TRIAL_ID = 7-ab && echo $MANYPEAKS_TRIAL_SEED"]},
        {"command": ["sh", "-c", "echo $SEED"], "env": {"SEED": "${trial.seed}"}},
        {"command": ["cat", "deck"], "templates": {"deck": "deck.tmpl"}},
        {"python": "sim:by_argument"},
        {"python": "sim:by_variable"},
    ],
)
def test_an_evaluator_gets_the_id_and_the_seed(make, evaluator, caplog):
    code = (
        "import os\n"
        "def by_argument(x, y, trial_id, *, trial_seed): return trial_seed * (trial_id == '7-ab')\n"
        "def by_variable(x, y): return os.environ['MANYPEAKS_TRIAL_SEED']\n"
    )
    made = make({"sim.py": code, "deck.tmpl": "${trial.seed}"}, **evaluator)
    assert [made.evaluate("7-ab", POINT, seed).value for seed in (41, 42)] == [41, 42]
    assert caplog.messages == []


def test_an_evaluator_that_does_not_ask_gets_what_it_always_got(make, caplog):
    code = (
        "def anything(**params): return len(params)\n"
        "def own(x, y, seed=3, trial_seed=4): return 10 * seed + trial_seed\n"
    )
    assert make({"sim.py": code}, python="sim:anything").evaluate("1-a", POINT, 99).value == 2
    assert make(python="sim:own").evaluate("1-a", POINT, 99).value == 34
    assert caplog.messages == [
        "evaluator.python: to be given the trial's own trial_seed, remove the default"
    ]
    script = f"test \"$(cat params.json)\" = '{json.dumps(POINT)}' && echo 1"
    assert make(command=["sh", "-c", script]).evaluate("1-a", POINT, 99).value == 1


@pytest.mark.parametrize(
    ("name", "evaluator"),
    [
        ("seed", {"command": ["echo", "${seed}"]}),
        ("trial.seed", {"command": ["echo", "${trial.seed}"]}),
        ("trial_seed", {"python": "sim:f"}),
    ],
)
def test_a_parameter_keeps_its_name(tmp_path, monkeypatch, name, evaluator):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sim.py").write_text("def f(trial_seed): return trial_seed")
    loaded = read_spec(spec(parameters={name: {"low": 0, "high": 9}}, evaluator=evaluator))
    with open_evaluators(loaded, 1, tmp_path / "trials") as [made]:
        assert made.evaluate("1-a", {name: 5.0}, 99).value == 5


def test_a_slot_for_a_seed_is_pointed_to_the_right_name(make):
    with pytest.raises(InvalidError, match=r"did you mean 'trial\.seed'"):
        make(command=["echo", "${seed}"])


@pytest.mark.slow
def test_a_run_gives_each_trial_its_own_seed(cli, tmp_path):
    body = "import random\nreturn random.Random(int(os.environ['MANYPEAKS_TRIAL_SEED'])).random()"
    cli("run", write_function(tmp_path, body, budget=5))
    rows = cli("export", "test", "--data", ".manypeaks", "--format", "jsonl").stdout.splitlines()
    expected = [random.Random(trial_seed(1, number)).random() for number in range(1, 6)]
    assert [json.loads(row)["value"] for row in rows] == expected
