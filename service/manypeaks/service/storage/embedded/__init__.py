"""A Valkey server on a data folder, shared by all the commands on one machine that use that folder.

File locks say who is there, because the system drops them however a process ends:

- Every user holds `users.lock` shared. The keeper waits to get it exclusively, then stops Valkey.
- Every user also holds `readers.lock` or `writers.lock` shared, to show whether it changes studies.
- Valkey holds `store.lock` exclusively, so a machine never starts two. The file names its socket.
- A user holds `start.lock` while it looks for the store, or starts it.

On a shared disk those locks may hold only within one machine. `ownership.py` keeps out the others.
"""
