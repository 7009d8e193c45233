"""Crab Fishing Area 4X, where the published six-stage posterior is mostly below zero."""

from areas.scotian_shelf import assess

if __name__ == "__main__":
    assess("4x")
