"""The code in the manual's pages on integrations and on migrating does what they say."""

import re

import pytest

from tests.support.processes import ROOT
from tests.test_manual import blocks

MIGRATING = ROOT / "docs/migrating.md"
DAKOTA_DRIVER = """#!/bin/sh
awk '$2 == "x1" { printf "%.17g obj_fn\\n%.17g nln_ineq_con_1\\n", ($1^2 - 1)^2, -$1 }' "$1" >"$2"
"""


@pytest.mark.slow
@pytest.mark.parametrize("index", [0, 1], ids=["optuna", "scipy"])
def test_migrated_code_prints_what_its_comments_say(index, capsys):
    code = blocks(MIGRATING, "python")[index]
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"(?m)^print.*# (.*)", code) != []


def test_the_optuna_example_prints_both_optima(capsys):
    exec(blocks(ROOT / "docs/integrations.md", "python")[0], {})
    assert len(capsys.readouterr().out.splitlines()) == 2


@pytest.mark.slow
def test_a_dakota_driver_runs_unchanged(cli, tmp_path):
    (tmp_path / "study.toml").write_text(*blocks(MIGRATING, "toml"))
    (tmp_path / "params.in.tmpl").write_text(*blocks(MIGRATING, "text"))
    (tmp_path / "driver.sh").write_text(DAKOTA_DRIVER)
    (tmp_path / "driver.sh").chmod(0o755)
    shown = cli("check", "study.toml", "--set", "x1=1.5").stdout
    assert re.search(r"obj_fn\W+1\.5625", shown)
    assert re.search(r"nln_ineq_con_1\W+1\.5\b", shown)
