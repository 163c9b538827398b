"""The manual's examples work."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import closing
from http.client import HTTPConnection

import numpy as np
import pytest

from manypeaks.client import Client
from tests.support.problems import spec
from tests.support.processes import ROOT, free_port, wait_until

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("index", [0, 1])
def test_the_readmes_python_prints_both_optima(cli, index):
    code = blocks(PAGES[0], "python")[index].replace("127.0.0.1:50051", cli.serve().address)
    assert len(subprocess.check_output([sys.executable, "-c", code]).splitlines()) == 2


@pytest.mark.slow
def test_the_readmes_commands_lead_from_nothing_to_a_report(cli, tmp_path):
    for line in blocks(PAGES[0], "sh")[1].splitlines():
        program, *words = shlex.split(line, comments=True)
        assert program == "manypeaks"
        # With no flag, it would first look for a server that is not this test's.
        cli(*words, env={"MANYPEAKS_DATA": ".manypeaks"})
    assert "<h2>4 optima</h2>" in (tmp_path / "my-study.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_tutorial_leads_from_a_netlist_to_a_chosen_design(cli, tmp_path, ngspice):
    page, env = ROOT / "docs/tutorial.md", {"MANYPEAKS_DATA": ".manypeaks"}
    (tmp_path / "amplifier.cir.tmpl").write_text(*blocks(page, "spice"))
    (tmp_path / "study.toml").write_text(*blocks(page, "toml"))
    for line in "".join(blocks(page, "sh")).splitlines():
        _, command, *words = shlex.split(line)
        if command == "dashboard":
            address = f"127.0.0.1:{free_port()}"
            dashboard = cli.start(command, "--listen", address, env=env)
        else:
            cli(command, *words, env=env)

    wait_until(lambda: address in dashboard.stderr + dashboard.stdout)
    with closing(HTTPConnection(address)) as connection:
        connection.request("GET", "/api/studies")
        assert b">amplifier</a>" in connection.getresponse().read()

    def rows(text):
        return sorted([float(each) for each in row.split()[1:]] for row in text.splitlines()[2:4])

    shown = cli("show", "amplifier", env=env).stdout
    [printed] = blocks(page, "console")
    listed = rows(shown[shown.index(printed.splitlines()[0]) :])
    assert np.array(listed) == pytest.approx(np.array(rows(printed)), rel=1e-3, abs=0)
    assert np.loadtxt(tmp_path / "chosen/band.txt")[:, 1] == pytest.approx([30] * 7, abs=0.2)
    assert "<h2>2 optima</h2>" in (tmp_path / "amplifier.html").read_text(encoding="utf-8")


def test_study_files_are_accepted(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "measured.csv").write_text("Hz,dB,error\n10,-3,0.1\n20,-9,0.2\n")
    shutil.copy(ROOT / "examples/filter/butterworth.csv", tmp_path)
    files = [tomllib.loads(text) for page in PAGES for text in blocks(page, "toml")]
    with Client(cli.serve().address) as client:
        for number, file in enumerate(files):
            client.open_study(spec(**file) | {"name": f"file-{number}"})
        assert len(client.list_studies()) == len(files) >= 3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
