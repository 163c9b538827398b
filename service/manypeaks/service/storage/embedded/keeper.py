"""Runs Valkey, and restarts it if it crashes, until the data folder's last user has gone.

This is a script that imports only the standard library. It runs in the data folder, and its
arguments are the descriptor of the locked `store.lock`, the socket's private folder, and Valkey's
command. The process that starts it closes its standard input once Valkey has answered.
"""

import fcntl
import os
import select
import shutil
import signal
import subprocess
import sys
import threading
import time

RESTART_SECONDS = 0.5
"""The pause before each restart. Valkey exits rather than acknowledge a write to a full disk, and
space may come back at any time, so the keeper goes on trying."""


def keep(store_lock: int, command: list[str]) -> None:
    """Run `command` until no process holds `users.lock`. Valkey inherits the `store_lock` file.

    A Valkey that exits cleanly, or that fails before it has ever answered, is not restarted.
    """
    # This file is never closed, so that new users wait until this process has exited.
    users = os.open("users.lock", os.O_RDWR)
    unused = threading.Event()

    def wait_for_last_user() -> None:
        fcntl.flock(users, fcntl.LOCK_EX)
        unused.set()

    threading.Thread(target=wait_for_last_user, daemon=True).start()
    while True:
        # Valkey inherits Python's ignoring of SIGXFSZ, so a limit on file size acts like a full
        # disk and does not kill it.
        valkey = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, pass_fds=[store_lock], restore_signals=False
        )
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
    lock, socket_folder, *valkey_command = sys.argv[1:]
    try:
        keep(int(lock), valkey_command)
    finally:
        shutil.rmtree(socket_folder, ignore_errors=True)
        os.close(int(lock))
