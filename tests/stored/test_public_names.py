"""The names that users' programs rely on. `public-names.json` lists those of the first release.

Never remove or reorder a name in that file to get a test to pass. In its lists of parameters, a
star marks one that can be passed only by keyword.
"""

import importlib
import inspect
import json
import logging
import pkgutil
from pathlib import Path

import pytest

import manypeaks.service

RELEASED = json.loads(Path(__file__).with_name("public-names.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(("path", "names"), RELEASED["modules"].items(), ids=RELEASED["modules"])
def test_a_module_exports_its_released_names(path, names):
    module = importlib.import_module(path)
    exported = getattr(module, "__all__", vars(module))
    assert [
        name for name in names.split() if name not in exported or not hasattr(module, name)
    ] == []


@pytest.mark.parametrize(("path", "names"), RELEASED["members"].items(), ids=RELEASED["members"])
def test_a_class_has_its_released_fields_and_methods(path, names):
    cls = pkgutil.resolve_name(path)
    fields = {name for each in cls.__mro__ for name in inspect.get_annotations(each)}
    assert set(names.split()) - fields - set(dir(cls)) == set()


@pytest.mark.parametrize(
    ("path", "names"), RELEASED["parameters"].items(), ids=RELEASED["parameters"]
)
def test_a_function_takes_its_released_arguments_by_name_and_by_position(path, names):
    signature = inspect.signature(pkgutil.resolve_name(path))
    positional = ["self"] if "self" in signature.parameters else []
    positional += [name for name in names.split() if not name.startswith("*")]
    keywords = {name[1:]: name[1:] for name in names.split() if name.startswith("*")}
    bound = signature.bind(*positional, **keywords)
    assert bound.arguments == {name: name for name in [*positional, *keywords]}


def test_the_service_keeps_the_names_of_its_loggers():
    """Operators filter logs by these names, which were the module paths of the first release."""
    modules = pkgutil.walk_packages(manypeaks.service.__path__, "manypeaks.service.")
    values = [
        each for module in modules for each in vars(importlib.import_module(module.name)).values()
    ]
    names = {each.name for each in values if isinstance(each, logging.Logger)}
    released = "access.reloading connection health server servicer statuses stepper"
    assert names >= {f"manypeaks.service.{name}" for name in released.split()}


def test_the_client_and_the_commands_keep_the_names_of_their_loggers():
    assert pkgutil.resolve_name("manypeaks.client.rpc.study.log").name == "manypeaks.client"
    assert pkgutil.resolve_name("manypeaks.client.rpc.transport.log").name == "manypeaks.client"
    assert pkgutil.resolve_name("manypeaks.cli.output.logs.log").name == "manypeaks.cli"
