"""Sweeps: a model's outputs over many sets of parameters and scenarios, or over refits."""
