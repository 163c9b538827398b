import importlib
import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.problems import assert_each_once


@pytest.mark.slow
@pytest.mark.parametrize("host", ["libensemble", "xopt"])
def test_a_gest_host_finds_both_optima_in_batches_resumed_and_asynchronously(host, tmp_path):
    if not importlib.util.find_spec(host):
        pytest.skip(f"needs {host}, which is not installed")
    command = [sys.executable, Path(__file__).with_name("gest_hosts.py"), host]
    runs = json.loads(subprocess.check_output(command, cwd=tmp_path).splitlines()[-1])
    assert len(runs) == 3
    for optima in runs:
        assert_each_once(optima, [(-1,), (1,)], 1e-3)


@pytest.mark.parametrize(("extra", "module"), [("optuna", "optuna"), ("gest", "gest_api")])
def test_a_missing_host_is_named_with_its_extra(monkeypatch, extra, module):
    adapter = f"manypeaks.integrations.{extra}"
    monkeypatch.delitem(sys.modules, adapter, raising=False)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ModuleNotFoundError, match=rf"Install the extra manypeaks\[{extra}\]"):
        importlib.import_module(adapter)
