"""Runs `PeaksGenerator` under a real host, and prints its optima. `test_hosts.py` calls it.

It is a program of its own because libEnsemble forks, and because both hosts set up logging.
"""

import importlib.util
import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType, SimpleNamespace

from manypeaks.integrations.gest import PeaksGenerator

PAGE = (Path(__file__).parents[2] / "docs/integrations.md").read_text(encoding="utf-8")
BUDGET = 120


def run_the_manuals_example(host):
    """Run the manual's code for a host, and return the names that it defines."""
    names = {}
    for code in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        if code.startswith(("from gest_api", f"from {host}")):
            exec(code, names)
    return SimpleNamespace(**names)


def libensemble():
    from libensemble import Ensemble
    from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
    from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

    manual = run_the_manuals_example("libensemble")
    vocs = manual.vocs

    def run(trials, history=None, **allocation):
        generator, inputs = PeaksGenerator(vocs, seed=1), [*vocs.all_names, "_id"]
        Ensemble(
            libE_specs=LibeSpecs(nworkers=3, gen_on_manager=True, final_gen_send=True),
            sim_specs=SimSpecs(simulator=manual.simulate, vocs=vocs),
            gen_specs=GenSpecs(generator=generator, vocs=vocs, inputs=inputs, initial_batch_size=3),
            alloc_specs=AllocSpecs(alloc_f=only_persistent_gens, user=allocation),
            exit_criteria=ExitCriteria(sim_max=trials),
            H0=history,
        ).run()
        return generator

    return manual.generator, run(3, manual.history), run(BUDGET, async_return=True)


def xopt():
    if not importlib.util.find_spec("torch"):
        stand_in_for_torch()
    from xopt import AsynchronousXopt, Evaluator, Xopt

    manual = run_the_manuals_example("xopt")
    assert "PeaksGenerator" in manual.X.yaml()
    evaluator = Evaluator(function=manual.simulate, max_workers=3, executor=ThreadPoolExecutor(3))
    resumed = Xopt(generator=manual.generator, evaluator=evaluator, data=manual.X.data)
    resumed.random_evaluate(2, seed=0)
    asynchronous = AsynchronousXopt(generator=manual.generator, evaluator=evaluator)
    while asynchronous.n_data < BUDGET:
        asynchronous.step()
    return manual.X.generator, resumed.generator, asynchronous.generator


def stand_in_for_torch():
    """Let Xopt load without PyTorch, which is gigabytes and which only its own generators use."""
    torch = sys.modules["torch"] = ModuleType("torch")
    unused = type("Unused", (), {})
    torch.nn = sys.modules["torch.nn"] = SimpleNamespace(Module=unused)
    torch.Tensor = torch.dtype = torch.device = torch.float32 = torch.float64 = unused


if __name__ == "__main__":
    generators = {"libensemble": libensemble, "xopt": xopt}[sys.argv[1]]()
    print(json.dumps([[[float(each["x"])] for each in made.optima()] for made in generators]))
