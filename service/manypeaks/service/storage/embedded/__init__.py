"""A Valkey server on a data folder, shared by all the commands that use that folder.

File locks say who is there, because the system drops them however a process ends:

- Every user holds `users.lock` shared. The keeper waits to get it exclusively, then stops Valkey.
- Valkey holds `store.lock` exclusively, so a folder never has two. The file names its socket.
- A user holds `start.lock` while it looks for the store, or starts it.
"""
