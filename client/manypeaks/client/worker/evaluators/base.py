"""What both kinds of evaluator share: starting a child process, timing it out and ending it."""

import errno
import os
import secrets
import signal
import subprocess
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from manypeaks.client.errors import ManypeaksError
from manypeaks.client.rpc.outcome import Outcome
from manypeaks.client.views import Params
from manypeaks.client.worker.evaluators.environment import simulator_environment
from manypeaks.client.worker.evaluators.needs import Needs
from manypeaks.client.worker.evaluators.reaper import (
    GRACE_SECONDS,
    MARK,
    Reaper,
    family_of,
    signal_all,
)
from manypeaks.common.outputs import Outputs

EXHAUSTED = (errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ENOMEM)
"""These errors mean that the machine is short of files, processes or memory."""
HEARING_SECONDS = 0.3
"""How long to wait before failing a trial whose program was ended by SIGTERM.

Slurm and systemd signal every process of a job at once. The pause lets the worker receive its own
signal, so that it hands the trial back and does not record a failure.
"""


class Identity(NamedTuple):
    """What tells a trial from the others at the same point: `Trial.id` and `Trial.seed`."""

    id: str
    seed: int

    @property
    def variables(self) -> dict[str, str]:
        """The environment variables in which every evaluator gets these."""
        return {"MANYPEAKS_TRIAL_ID": self.id, "MANYPEAKS_TRIAL_SEED": str(self.seed)}


class TrialFailedError(Exception):
    """This trial has no value, and the search should go on. The message is the failure's reason.

    `outputs` are those that could be read, which are stored with the failure.
    """

    def __init__(self, reason: str, outputs: Outputs | None = None) -> None:
        super().__init__(reason)
        self.outputs = outputs or {}


class StoppedError(Exception):
    """The worker is stopping. That is no fault of the trial, which should be handed back."""


class Evaluator(ABC):
    """Evaluates one trial at a time in a child process. Any thread may call `stop`.

    Each child is registered with `reaper`, which ends it if the worker is killed. A trial fails
    unless its outputs are what the study `needs`. Children inherit the user's `environment`.
    """

    def __init__(self, reaper: Reaper, needs: Needs, environment: Mapping[str, str]) -> None:
        self.needs = needs
        self._environment = environment
        self._reaper = reaper
        self._process: subprocess.Popen[bytes] | None = None
        self._mark = ""
        self._stopped = False
        self._lock = threading.Lock()

    def evaluate(self, trial_id: str, params: Params, seed: int = 1) -> Outcome:
        """Evaluate one trial, and return its value, its outputs, or the reason why it failed.

        The program or function is given the id and the seed as well as the parameters.

        Raises
        ------
        StoppedError
            If `stop` was called. The trial has no outcome, and should be handed back.
        ManypeaksError
            If the fault lies with this machine or the set-up, and not with the trial's point.
        """
        try:
            return self._evaluate(Identity(trial_id, seed), params)
        except TrialFailedError as failure:
            return Outcome(failure_reason=str(failure), outputs=failure.outputs)
        except OSError as error:
            raise ManypeaksError(f"this machine cannot run a trial: {error}") from None

    @abstractmethod
    def _evaluate(self, trial: Identity, params: Params) -> Outcome:
        """Do the work of `evaluate`. Any step may fail the trial by raising `TrialFailedError`."""

    def _checked(self, outcome: Outcome) -> Outcome:
        """Return an outcome, or raise `TrialFailedError` if it lacks what the study needs."""
        if fault := self.needs.fault(outcome):
            raise TrialFailedError(fault, outcome.outputs)
        return outcome

    def stop(self) -> None:
        """End the evaluation in progress, and refuse any more."""
        with self._lock:
            self._stopped = True
        self._kill()

    def _spawn(
        self, command: list[str], variables: dict[str, str], **options: Any
    ) -> "subprocess.Popen[bytes]":
        """Start the child, adding `variables` to its environment. `options` go to `Popen`."""
        env = simulator_environment(self._environment, variables)
        with self._lock:
            self._raise_if_stopped()
            self._mark = secrets.token_hex(8)
            env[MARK] = self._mark
            # A session of its own lets the child be ended along with all that it starts. It also
            # keeps the terminal's Ctrl-C from the child, whose exit would look like a failed trial.
            self._process = subprocess.Popen(command, start_new_session=True, env=env, **options)
            self._reaper.watch(self._process.pid, self._mark)
            return self._process

    def _kill(self) -> None:
        """End the child and the processes that it started.

        A running child first gets SIGTERM, so that it can free a licence or a rig. SIGKILL follows
        after at most `GRACE_SECONDS`.
        """
        if (process := self._process) is None:
            return
        # If the program ended by itself, only its process group is killed. It may have meant to
        # leave a daemon running outside that group, such as a licence server.
        family: set[int] = set()
        if process.poll() is None:
            marks = {process.pid: self._mark}
            signal_all(process.pid, family := family_of(marks), force=False)
            with suppress(subprocess.TimeoutExpired):
                process.wait(GRACE_SECONDS)
            family |= family_of(marks)
        signal_all(process.pid, family, force=True)
        process.wait()
        self._reaper.forget(process.pid)
        for pipe in filter(None, (process.stdin, process.stdout)):
            with suppress(BrokenPipeError):
                pipe.close()
        self._process = None

    @contextmanager
    def _time_limit(self, seconds: float | None) -> Iterator[None]:
        """Kill the child if the block outlasts the limit, and then fail the trial."""
        if seconds is None:
            yield
            return
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            self._kill()

        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), expire)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
        if expired.is_set():
            raise TrialFailedError(f"it was stopped at the timeout of {seconds:g} s")

    def _raise_if_stopped(self) -> None:
        if self._stopped:
            raise StoppedError

    def _explain_exit(self, status: int) -> str:
        """Describe an exit status in words. After SIGTERM, first pause for `HEARING_SECONDS`."""
        if status in (-signal.SIGTERM, 128 + signal.SIGTERM):
            time.sleep(HEARING_SECONDS)
        if status >= 0:
            return f"exited with status {status}"
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"


def stop_all(evaluators: Sequence[Evaluator]) -> None:
    """Stop the evaluators in parallel, so that the wait for their children to exit is paid once."""
    with ThreadPoolExecutor(max(1, len(evaluators))) as pool:
        list(pool.map(Evaluator.stop, evaluators))


def explain_no_start(program: Path, error: Exception) -> str:
    """Say that a program could not be started, and why.

    Raises `ManypeaksError` if the machine is to blame, since no trial should fail for that.
    """
    message = f"{program.name} could not be started: {_why_not_started(program, error)}"
    if isinstance(error, OSError) and error.errno in EXHAUSTED:
        raise ManypeaksError(message) from None
    return message


def _why_not_started(program: Path, error: Exception) -> str:
    """Explain why a program could not be started.

    The system's own message can mislead. For a script whose `#!` line is wrong, it says only that
    there is no such file.
    """
    if isinstance(error, OSError) and error.errno == errno.ENOEXEC:
        return (
            "it is not a program for this machine; a script must begin with a line like #!/bin/sh"
        )
    if isinstance(error, FileNotFoundError) and os.access(program, os.R_OK):
        with program.open("rb") as file:
            line = file.readline(200)
        if line.startswith(b"#!") and line.endswith(b"\r\n"):
            return "its first line has a Windows line end; save the script with Unix line ends"
        if line.startswith(b"#!"):
            return f"its first line, {line.decode(errors='replace').strip()!r}, names no program"
    return str(error)
