"""`manypeaks`, as a later version might be. It saves every study in a way that needs that version.

The first argument says what is new: the format of the `keys`, the format of the `search`, a `field`
of the search, or the `class` at its root. The other arguments are those of the command.
"""

import sys

from manypeaks.cli.main import main
from manypeaks.engine.core import codec
from manypeaks.service.storage import scripts, store


def rewrite_saved_state(old, new, encode=codec.encode, decode=codec.decode):
    def replace(parts, before, after):
        assert before in parts["state"]
        return {**parts, "state": parts["state"].replace(before, after, 1)}

    codec.encode = lambda state: replace(encode(state), old, new)
    codec.decode = lambda parts, cls: decode(replace(parts, new, old), cls)


match sys.argv.pop(1):
    case "keys":
        scripts.FORMAT = store.FORMAT = 99
        store.format_needed = lambda study: 99
    case "search":
        codec.FORMAT = 99
    case "field":
        rewrite_saved_state(b'{"Search":{', b'{"Search":{"added_later":1,')
    case "class":
        rewrite_saved_state(b'{"Search":', b'{"LaterSearch":')
main()
