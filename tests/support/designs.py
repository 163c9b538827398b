"""Compares a study with outputs, a constraint and noise with an undisturbed run of the same."""

from tests.support.problems import DESIGN, repeatable_design, spec


def work_on_design(study, limit=None):
    """Evaluate trials until the study ends or `limit` of them are done."""
    for count, trial in enumerate(study.trials(), 1):
        assert trial.tell(repeatable_design(trial)) is None
        if count == limit:
            break


def assert_design_was_undisturbed(client, study):
    """Check that a finished study holds what it would have with one worker and no faults."""

    def contents(study):
        trials = [(t.params, t.outputs, t.value, t.infeasible) for t in study.list_trials()]
        return trials, [(each.params, each.value) for each in study.optima()]

    twin = client.open_study(spec(name="undisturbed", budget=study.status().budget, **DESIGN))
    work_on_design(twin)
    assert contents(study) == contents(twin)
    assert {trial.infeasible for trial in study.list_trials()} == {True, False}
