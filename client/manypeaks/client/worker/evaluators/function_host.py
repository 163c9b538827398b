"""The script of the process that calls a user's Python function. It imports nothing of manypeaks.

It may run under the study file's `interpreter`, so it is written for Python 3.6 and later, with the
standard library alone.

Its arguments are the study file's folder, the module, the function, and a JSON list of the
parameters' names. It first writes the `GREETING`. Once the function is loaded, it writes a line
with a JSON object, which is empty or has a `warning`.

It then reads one request from each line of its input: the `params`, the `trial`'s id and seed, the
`variables` to put in the environment, and the `limit` on the count of numbers returned. It answers
each with a line that has a `value`, or `outputs` and those that are `unreadable`, or an `error`.
If the function cannot be loaded, the first line has an `error` and the process exits.
"""

import os
import sys

# The files beside this script must not hide modules that have the same names.
if __name__ == "__main__" and sys.path[0] == os.path.dirname(os.path.realpath(__file__)):  # noqa: PTH120
    del sys.path[0]

import functools
import importlib
import importlib.util
import inspect
import json
import operator
import reprlib
import signal
import traceback
from collections.abc import Callable, Collection, Mapping, Set
from pathlib import Path
from typing import Any

GREETING = "manypeaks: the function's process has started"
TRIAL_ARGUMENTS = {"trial_id": "id", "trial_seed": "seed"}
"""The arguments by which a function can ask for each field of the request's `trial`."""


class UnusableError(Exception):
    """The function is missing or takes other parameters. The message needs no traceback."""

    pass


class Terminated(BaseException):
    """Raised on SIGTERM, so that the function's `finally` blocks and exit handlers run."""


def terminate(*_: object) -> None:
    """Handle SIGTERM by raising `Terminated`."""
    raise Terminated


def load(home: Path, module_name: str, function_name: str) -> "Callable[..., Any]":
    """Import a function from a file in `home`, or failing that from any importable module.

    Raises `UnusableError` if either is missing. An error in the module's own code passes through.
    """
    path = home / f"{module_name}.py"
    sys.path.insert(0, str(home))
    if path.is_file():
        # Load it by path. Importing a name such as `signal` would find the standard library's.
        sys.path.insert(0, str(path.parent))
        spec = importlib.util.spec_from_file_location(path.stem, path)
        assert spec is not None
        assert spec.loader is not None
        module = importlib.util.module_from_spec(spec)
        sys.modules.setdefault(path.stem, module)
        spec.loader.exec_module(module)
    else:
        try:
            module = importlib.import_module(module_name)
        except ModuleNotFoundError as error:
            if not f"{module_name}.".startswith(f"{error.name}."):
                raise
            raise UnusableError(f"there is no file {path}, and no such module") from None
    function: Callable[..., Any] | None = getattr(module, function_name, None)
    if function is None or not callable(function):
        raise UnusableError(f"{module_name} has no function {function_name!r}")
    return function


def check_signature(
    function: "Callable[..., Any]", names: "list[str]"
) -> "tuple[list[str], list[str]]":
    """Raise `UnusableError` if the function cannot take `names` as keyword arguments.

    Returns those of `TRIAL_ARGUMENTS` that it requires, and those for which it has a default. The
    latter are not passed, since that would change what a function from before they existed does. A
    function with no signature to inspect, such as some compiled ones, is accepted.
    """
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return [], []
    extras = [each for each in TRIAL_ARGUMENTS if each in signature.parameters.keys() - names]
    wanted = [each for each in extras if signature.parameters[each].default is signature.empty]
    try:
        signature.bind(**dict.fromkeys(names + wanted))
    except TypeError as error:
        raise UnusableError(
            f"it cannot be called with the parameters {', '.join(names)}: {error}"
        ) from None
    return wanted, [each for each in extras if each not in wanted]


def call(function: "Callable[..., Any]", params: "dict[str, Any]", limit: int) -> "dict[str, Any]":
    """Call the function, and return the reply, which has at most `limit` numbers in any output."""
    try:
        value = function(**params)
        if isinstance(value, Mapping):
            return named_outputs(value, limit)
    except (Exception, SystemExit) as error:
        return {"error": explain(error)}
    try:
        return {"value": float(value.item() if hasattr(value, "item") else value)}
    except (TypeError, ValueError, OverflowError):
        hint = ". To give several, return a dict of named outputs" * is_list(value)
        return {"error": f"the function returned {reprlib.repr(value)}, not a real number{hint}"}


def named_outputs(returned: "Mapping[Any, Any]", limit: int) -> "dict[str, Any]":
    """Make the reply for a mapping. What is not a number or a list of them is `unreadable`."""
    outputs, unreadable = {}, {}
    for name, output in returned.items():
        if not isinstance(name, str):
            return {"error": f"an output's name must be text, not {reprlib.repr(name)}"}
        shape = getattr(output, "shape", [len(output)]) if is_list(output) else []
        size = functools.reduce(operator.mul, shape, 1)
        if size > limit:
            cause = f"has {size:,} numbers, and a trial may have at most {limit:,}"
            return {"error": f"output {name!r} {cause}"}
        try:
            outputs[name] = plain(output)
        except (TypeError, ValueError, OverflowError, RecursionError):
            unreadable[name] = reprlib.repr(output)
    return {"outputs": outputs, "unreadable": unreadable}


def is_list(output: Any) -> bool:
    """Whether an output is an ordered collection, such as a tuple, an array or a pandas Series."""
    is_other = isinstance(output, (str, bytes, Mapping, Set)) or getattr(output, "ndim", 1) == 0
    return isinstance(output, Collection) and not is_other


def plain(output: Any) -> Any:
    """Convert a number, or a collection of them to any depth, to floats and lists."""
    output = output.tolist() if hasattr(output, "tolist") else output
    return [plain(each) for each in output] if is_list(output) else float(output)


def explain(error: BaseException) -> str:
    """Describe an error in one message, with the last three lines of code that led to it."""
    if isinstance(error, UnusableError):
        return str(error)
    places = [
        f"{Path(frame.filename).name} line {frame.lineno}"
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename != __file__ and not frame.filename.startswith("<")
    ]
    where = f" (at {', from '.join(reversed(places[-3:]))})" if places else ""
    return f"{type(error).__name__}: {error}{where}"


def let_go(descriptor: int) -> None:
    """In a process that the function has forked, drop the reply pipe and the SIGTERM handler.

    The worker learns of a crash when the pipe closes, which it would not while a fork held it open.
    """
    os.dup2(0, descriptor, inheritable=False)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


def serve(home: str, module_name: str, function_name: str, names: str) -> None:
    """Load the function, and answer requests until standard input closes."""
    # Move the pipes to other descriptors, so that the function cannot disturb the protocol. What it
    # prints goes to standard error, and its standard input is empty.
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: let_go(replies.fileno()))
    sys.argv[1:] = []
    print(GREETING, file=replies, flush=True)
    try:
        function = load(Path(home), module_name, function_name)
        wanted, defaulted = check_signature(function, json.loads(names))
    except (Exception, SystemExit) as error:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        print(json.dumps({"error": explain(error)}), file=replies, flush=True)
        return
    warning = f"to be given the trial's own {' and '.join(defaulted)}, remove the default"
    print(json.dumps({"warning": warning} if defaulted else {}), file=replies, flush=True)
    for line in requests:
        request = json.loads(line)
        os.environ.update(request["variables"])
        extras = {name: request["trial"][TRIAL_ARGUMENTS[name]] for name in wanted}
        reply = call(function, {**request["params"], **extras}, request["limit"])
        sys.stdout.flush()
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, terminate)
    try:
        serve(*sys.argv[1:])
    except Terminated:
        sys.exit(128 + signal.SIGTERM)
    except BrokenPipeError:
        os._exit(1)  # The worker was killed, and no one is listening.
