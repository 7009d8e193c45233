"""Lets ``python -m ddecrab`` stand for the command."""

import sys

from ddecrab.cli import main

if __name__ == "__main__":
    sys.exit(main())
