"""Runs Valkey, again if it crashes, until the data folder's last user has left or been killed.

A script that imports only the standard library. It runs in the data folder, and its arguments are
the descriptor of the locked `store.lock`, the socket's private folder, and Valkey's command.
"""

import fcntl
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

MAX_STARTS = 10
"""A Valkey that keeps crashing is left down, so that its users hear of it."""


def keep(store_lock: int, command: list[str]) -> None:
    # Never closed: new users must wait until this process has gone.
    users = os.open("users.lock", os.O_RDWR)
    unused = threading.Event()

    def wait_for_last_user() -> None:
        fcntl.flock(users, fcntl.LOCK_EX)
        unused.set()

    threading.Thread(target=wait_for_last_user, daemon=True).start()
    for _ in range(MAX_STARTS):
        valkey = subprocess.Popen(command, pass_fds=[store_lock])
        while valkey.poll() is None and not unused.wait(0.05):
            pass
        while valkey.poll() is None:
            valkey.terminate()
            time.sleep(0.05)
        crashed = valkey.returncode < 0
        if unused.is_set() or not crashed:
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
