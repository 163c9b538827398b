"""Evaluates a trial by calling a Python function.

The function runs in a process of its own, which `function_host.py` implements. There it can be
timed out, can crash without ending the worker, and cannot keep the worker's threads from renewing
leases.
"""

import json
import logging
import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from manypeaks.client.errors import InvalidError
from manypeaks.client.rpc.outcome import Outcome
from manypeaks.client.spec.evaluator_settings import FunctionSettings
from manypeaks.client.views import Params
from manypeaks.client.worker.evaluators.base import (
    Evaluator,
    Identity,
    TrialFailedError,
    explain_no_start,
)
from manypeaks.client.worker.evaluators.function_host import GREETING
from manypeaks.client.worker.evaluators.launch import find_program
from manypeaks.client.worker.evaluators.needs import Needs
from manypeaks.client.worker.evaluators.reading import outcome_of
from manypeaks.client.worker.evaluators.reaper import Reaper
from manypeaks.common.outputs import MAX_NUMBERS

log = logging.getLogger("manypeaks.client")

_HOST = Path(__file__).with_name("function_host.py")
_KEY = "evaluator.interpreter"


class FunctionEvaluator(Evaluator):
    """Calls a Python function with each trial's parameters as keyword arguments.

    One process serves all the trials, and is started again after a crash or a timeout. It runs in
    `home`, the study file's folder, where the module is looked for first. `names` are the study's
    parameters, which the function must accept.
    """

    def __init__(
        self,
        settings: FunctionSettings,
        home: Path,
        names: Sequence[str],
        reaper: Reaper,
        needs: Needs,
        environment: Mapping[str, str],
    ) -> None:
        super().__init__(reaper, needs, environment)
        self._python = sys.executable
        if given := settings.interpreter:
            # Links are not followed, since a virtual environment's Python is one.
            self._python = find_program(_KEY, os.path.expanduser(given), home)  # noqa: PTH111
        self._settings = settings
        self._home = home
        self._names = names

    def load(self, warn: bool = False) -> "subprocess.Popen[bytes]":
        """Return the function's process, starting it first unless it is running.

        Raises `InvalidError` if the function cannot be imported, or does not accept the parameters.
        With `warn`, an argument that looks as if it should be filled in, but is not, is logged.
        """
        if (host := self._process) and host.poll() is None:
            return host
        self._kill()
        target = [str(self._home), self._settings.module, self._settings.function]
        host = self._start([*target, json.dumps(self._names)])
        reply = self._exchange(host, b"")
        if error := reply.get("error"):
            raise InvalidError(f"evaluator.python: cannot use {target[1]}:{target[2]}: {error}")
        if warn and "warning" in reply:
            log.warning("evaluator.python: %s", reply["warning"])
        return host

    def _start(self, arguments: list[str]) -> "subprocess.Popen[bytes]":
        """Start `function_host.py`, and wait for its greeting, or raise `InvalidError`."""
        try:
            host = self._spawn(
                [self._python, str(_HOST), *arguments],
                self._settings.env,
                cwd=self._home,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
        except OSError as error:
            raise InvalidError(f"{_KEY}: {explain_no_start(Path(self._python), error)}") from None
        assert host.stdout is not None
        # A script that sets the environment up, and then runs Python, may print lines of its own.
        with suppress(ValueError):
            if any(line.rstrip().endswith(GREETING.encode()) for line in host.stdout):
                return host
        self._raise_if_stopped()
        raise InvalidError(
            f"{_KEY}: {self._python} {self._end(host)} before it could load the function. "
            "It must be Python 3.6 or later, or a script that passes its arguments to one"
        )

    def _evaluate(self, trial: Identity, params: Params) -> Outcome:
        host = self.load()
        request: dict[str, Any] = {
            "params": params,
            "trial": trial._asdict(),
            "variables": trial.variables,
        }
        request["limit"] = MAX_NUMBERS
        with self._time_limit(self._settings.timeout):
            reply = self._exchange(host, json.dumps(request).encode() + b"\n")
        if "error" in reply:
            raise TrialFailedError(reply["error"])
        if "value" in reply:
            return self._checked(Outcome(float(reply["value"])))
        return self._checked(replace(outcome_of(reply["outputs"]), unreadable=reply["unreadable"]))

    def _exchange(self, host: "subprocess.Popen[bytes]", request: bytes) -> dict[str, Any]:
        """Send a request and read a line of JSON. If the process dies, the reply is an `error`."""
        assert host.stdin is not None
        assert host.stdout is not None
        line = b""
        # These errors mean that the process has died, or that another thread has closed the pipes.
        with suppress(BrokenPipeError, ValueError):
            host.stdin.write(request)
            host.stdin.flush()
            line = host.stdout.readline()
        self._raise_if_stopped()
        if line.endswith(b"\n"):
            return dict(json.loads(line))
        return {"error": f"the function's process {self._end(host)}"}

    def _end(self, host: "subprocess.Popen[bytes]") -> str:
        """End a process that has closed its pipe, and say how it ended."""
        with suppress(subprocess.TimeoutExpired):
            host.wait(1)
        self._kill()
        return self._explain_exit(host.wait())
