"""Lets `python -m manypeaks.cli` stand in for the `manypeaks` command."""

from manypeaks.cli.main import main

main()
