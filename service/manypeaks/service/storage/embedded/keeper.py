"""Runs Valkey, again if it crashes, until the data folder's last user has left or been killed.

A script that imports only the standard library. It runs in the data folder, and its arguments are
the descriptor of the locked `store.lock`, the socket's private folder, and Valkey's command.
Its starter closes its standard input once Valkey has answered.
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
"""Valkey exits rather than acknowledge a write to a full disk. Space may come back at any time."""


def keep(store_lock: int, command: list[str]) -> None:
    # Never closed: new users must wait until this process has gone.
    users = os.open("users.lock", os.O_RDWR)
    unused = threading.Event()

    def wait_for_last_user() -> None:
        fcntl.flock(users, fcntl.LOCK_EX)
        unused.set()

    threading.Thread(target=wait_for_last_user, daemon=True).start()
    while True:
        # With Python's signal settings, a limit on file size acts like a full disk.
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
