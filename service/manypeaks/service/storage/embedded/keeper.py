"""Runs Valkey, and restarts it if it crashes, until the data folder's last user has gone.

This is a script that imports only the standard library. It runs in the data folder, and its
arguments are the descriptor of the locked `store.lock`, the socket's private folder, the path of
the store's claim (see `ownership.py`), and Valkey's command. The process that starts it closes its
standard input once Valkey has answered.
"""

import errno
import fcntl
import os
import select
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

RESTART_SECONDS = 0.5
"""The pause before each restart. Valkey exits rather than acknowledge a write to a full disk, and
space may come back at any time, so the keeper goes on trying."""
RENEW_SECONDS = 0.5
"""The time between renewals of the claim."""
STOPPED = "stopped\n"
"""The last line of a claim whose store has stopped."""


def renew(claim: str | Path, folder: int | None = None) -> bool:
    """Set a claim's time to now, and return False if it has been replaced.

    `folder` is a descriptor of the folder to which the path is relative.
    """
    try:
        os.utime(claim, dir_fd=folder)
    except OSError as error:
        return error.errno not in (errno.ENOENT, errno.ESTALE)
    return True


def keep(store_lock: int, claim: str, command: list[str]) -> None:
    """Run `command` until no process holds `users.lock`. Valkey inherits the `store_lock` file.

    A Valkey that exits cleanly, or that fails before it has ever answered, is not restarted. If
    another machine has replaced the `claim`, Valkey is killed.
    """
    # This file is never closed, so that new users wait until this process has exited.
    users = os.open("users.lock", os.O_RDWR)
    unused = threading.Event()

    def wait_for_last_user() -> None:
        fcntl.flock(users, fcntl.LOCK_EX)
        unused.set()

    def hold_claim(valkey: "subprocess.Popen[bytes]") -> None:
        while valkey.poll() is None and renew(claim):
            time.sleep(RENEW_SECONDS)
        valkey.kill()

    threading.Thread(target=wait_for_last_user, daemon=True).start()
    while renew(claim):
        # Valkey inherits Python's ignoring of SIGXFSZ, so a limit on file size acts like a full
        # disk and does not kill it.
        valkey = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, pass_fds=[store_lock], restore_signals=False
        )
        threading.Thread(target=hold_claim, args=[valkey], daemon=True).start()
        while valkey.poll() is None and not unused.wait(0.05):
            pass
        while valkey.poll() is None:
            valkey.terminate()
            time.sleep(0.05)
        has_answered = select.select([sys.stdin], [], [], 0)[0]
        if valkey.returncode == 0 or not has_answered or unused.wait(RESTART_SECONDS):
            return


if __name__ == "__main__":
    # A signal sent to all of a user's processes must not leave Valkey without its keeper.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    lock, socket_folder, claim_path, *valkey_command = sys.argv[1:]
    try:
        keep(int(lock), claim_path, valkey_command)
        with suppress(OSError), Path(claim_path).open("r+b") as file:
            file.seek(0, os.SEEK_END)
            file.write(STOPPED.encode())
    finally:
        shutil.rmtree(socket_folder, ignore_errors=True)
        os.close(int(lock))
