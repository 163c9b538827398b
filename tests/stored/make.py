"""Adds the stored studies that are missing: `python -m tests.stored.make`.

Each stands for what users have on disk. Never remake or delete one to get a test to pass.
"""

import base64
import gzip
import json
import math
import random
import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path

from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core import codec
from manypeaks.service.storage import scripts
from manypeaks.service.storage.embedded.store import embedded_store
from tests.support.problems import himmelblau, spec
from tests.support.processes import client_of

CURRENT = Path(__file__).with_name(f"format-{scripts.FORMAT}.{codec.FORMAT}")
MIXED = {
    "x": {"low": -6, "high": 6},
    "y": {"low": -6, "high": 6, "type": "int"},
    "gain": {"low": 0.1, "high": 10, "scale": "log"},
    "cooled": {"type": "bool"},
    "alloy": {"choices": ["Ti-6Al-4V", "Ødstål", 7]},
}
RADIUS = {"radius": {"max": 4}}
CONSTRAINED = {
    "objective": "height",
    "constraints": RADIUS | {"blend": {"sum": {"x": 1, "y": 2}, "max": 8}},
}
EIGHT = {name: {"low": -6, "high": 6} for name in "abcdefgh"}
STAGES = {
    "corner": ("CuttingPlanes", lambda x, y: max(abs(x * x + y - 11), abs(x + y * y - 7))),
    "mirror": ("Symmetry", lambda x, y: himmelblau(abs(x), y)),
    "taboo": ("TabooDescent", himmelblau),
    "valley": ("GradientDescent", lambda **x: valley(*x.values())),
}
"""Each of these studies has its own objective, and is left while its search holds that class."""
FIT = {"terms": {"target": [11, 7], "sigma": [0.5, 2]}}


def objective(x, y, gain=1, cooled=True, alloy=7):
    return himmelblau(x, y) + math.log(gain) ** 2 + (not cooled) + (alloy != 7)


def valley(*x):
    return 1e6 * (sum(x) + 0.5 * math.sin(sum(x))) ** 2 + sum((each - 1) ** 2 for each in x)


def outputs_at(x, y, **others):
    terms = [x * x + y, x + y * y]
    return {"value": objective(x, y, **others), "terms": terms, "radius": math.hypot(x, y)}


def value_of(settings, trial):
    """Evaluate a trial of a stored study. Its name says whether it is noisy or keeps outputs."""
    if stage := STAGES.get(settings["name"]):
        return stage[1](**trial.params)
    noise = random.Random(trial.seed).gauss(0, 0.5) if "noise" in settings["name"] else 0
    outputs = outputs_at(**trial.params)
    value = outputs.pop("value") + noise
    if settings.keys() & {"objective", "constraints", "fit"} or "outputs" in settings["name"]:
        return outputs | {settings.get("objective", "value"): value}
    return value


def studies():
    """The studies of the current format. Those of earlier ones have bare values."""
    for name, algorithm in ALGORITHMS.items():
        options = {"population": 8} if "population" in algorithm.OPTIONS else {}
        yield spec(name=name, algorithm={"name": name, **options}, **CONSTRAINED)
    yield spec(name="fit", fit=FIT)
    yield spec(name="fit-jade", fit=FIT, algorithm={"name": "jade", "population": 8})
    yield spec(name="fit-mixed", fit=FIT, parameters=MIXED, constraints=RADIUS)
    yield spec(name="infeasible", constraints={"radius": {"equals": 20, "within": 1}})
    yield spec(name="noise-limited", constraints=RADIUS)
    yield spec(name="outputs-kept")
    yield spec(name="sum", constraints={"blend": CONSTRAINED["constraints"]["blend"]})
    yield spec(name="corner")
    yield spec(name="mirror")
    yield spec(name="taboo")
    yield spec(name="valley", parameters=EIGHT)
    yield spec(name="withdrawn", stop={"probably_all_found": True})
    yield spec(name="imports", stop={"optima": 9}, **CONSTRAINED)


def contents(study):
    """What a user can read of a study."""
    trials = [asdict(trial) for trial in study.list_trials()]
    read = {
        "status": asdict(study.status()),
        "findings": asdict(study.findings()),
        "trials": trials,
    }
    return json.loads(json.dumps(read, default=str))


def leave_in_mid_run(client, settings):
    """With trials that are complete, failed, pending, handed back, and new to the search."""
    study = client.open_study(settings | {"budget": 400})
    for count in range(1, 34):
        *batch, last = study.ask(7)
        study.tell({trial.id: value_of(settings, trial) for trial in batch})
        last.tell(value_of(settings, last)) if count % 5 else last.fail("no convergence at 25 °C")
    told, released, *_ = study.ask(4)
    told.tell(value_of(settings, told))
    study.release([released.id])
    if settings["name"] == "withdrawn":
        wrong = study.ask(2)
        study.tell({trial.id: -5.0 for trial in wrong})
        study.withdraw([trial.id for trial in wrong])
        wrong[0].tell(value_of(settings, wrong[0]))
    if settings["name"] == "imports":
        results = [{"outputs": {"height": objective(x, 2), "radius": x}} for x in (0, 5)]
        outcomes = {0: results[0], 5: results[1], 1: {"failure_reason": "old"}, 2: {}, 3: {}, 4: {}}
        study.import_trials({"params": {"x": x, "y": 2}} | each for x, each in outcomes.items())
        first, _ = study.ask(2)
        first.tell(value_of(settings, first))
    # Each trial that is left is evaluated in every run of the tests.
    study.set_budget(max(settings["budget"], study.status().completed + 80))
    return study


def leave_in_stage(client, redis, settings):
    """With one pending trial, once the saved search holds the class that the study is for."""
    study, name = client.open_study(settings | {"budget": 400}), settings["name"]
    while True:
        [trial] = study.ask()
        saved = b"".join(redis.hvals(f"manypeaks:{{{name}}}:state"))
        if f'"{STAGES[name][0]}"'.encode() in saved and study.status().completed % 20 == 0:
            study.set_budget(max(settings["budget"], study.status().completed + 80))
            return study
        trial.tell(value_of(settings, trial))


def dump(redis, name):
    """Each key as the command that writes it. Redis's own DUMP would not load in an older Redis."""
    for key in sorted(redis.scan_iter(f"manypeaks:{{{name}}}:*")):
        match redis.type(key):
            case b"hash":
                pairs = sorted(redis.hgetall(key).items())
                words = [b"HSET", key, *(x for pair in pairs for x in pair)]
            case b"string":
                words = [b"SET", key, redis.get(key)]
            case b"list":
                words = [b"RPUSH", key, *redis.lrange(key, 0, -1)]
            case b"zset":
                pairs = redis.zrange(key, 0, -1, withscores=True, score_cast_func=bytes)
                words = [b"ZADD", key, *(x for pair in pairs for x in reversed(pair))]
            case other:
                raise ValueError(f"{key} is a {other}")
        yield [base64.b64encode(word).decode() for word in words]


def save(path, **fields):
    path.write_bytes(gzip.compress(json.dumps(fields).encode(), mtime=0))


def load(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def main():
    CURRENT.mkdir(exist_ok=True)
    for settings in studies():
        if (path := CURRENT / f"{settings['name']}.json.gz").exists():
            continue
        with tempfile.TemporaryDirectory() as temporary:
            with embedded_store(folder := Path(temporary), "everysec") as store:
                with client_of(store) as client:
                    if settings["name"] in STAGES:
                        read = contents(leave_in_stage(client, store.client, settings))
                    else:
                        read = contents(leave_in_mid_run(client, settings))
                keys = list(dump(store.client, settings["name"]))
                save(path, spec=settings, contents=read, keys=keys)
            if settings["name"] == "peaks":
                shutil.make_archive(CURRENT / "peaks-folder", "xztar", folder, "appendonlydir")


if __name__ == "__main__":
    main()
