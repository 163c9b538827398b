"""The manual's examples work."""

import re
import subprocess
import sys
import tomllib

import pytest

from manypeaks.client import Client
from tests.support.problems import spec
from tests.support.processes import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(("index", "optima"), [(0, 4), (1, 2)])
def test_the_readmes_python_prints_every_optimum(cli, index, optima):
    code = blocks(PAGES[0], "python")[index].replace("127.0.0.1:50051", cli.serve().address)
    assert len(subprocess.check_output([sys.executable, "-c", code]).splitlines()) == optima


def test_study_files_are_accepted(cli):
    files = [tomllib.loads(text) for page in PAGES for text in blocks(page, "toml")]
    with Client(cli.serve().address) as client:
        for file in files:
            client.open_study(spec(**file))
        assert len(client.list_studies()) == len(files) >= 3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\(([^)#:]+)[#)]", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
