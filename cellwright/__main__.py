"""Lets `python -m cellwright` stand for the `cellwright` command."""

from cellwright.cli import main

main()
