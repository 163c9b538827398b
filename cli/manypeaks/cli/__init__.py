"""The `manypeaks` command."""
