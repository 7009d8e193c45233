"""Figures, each a function of results."""
