"""The stocks that have names, and where their files come from."""
