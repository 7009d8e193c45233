"""Delay models that users write: what they state, how it is checked, and how a file is read."""
