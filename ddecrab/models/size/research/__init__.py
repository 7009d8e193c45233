"""The males-only research model of Szuwalski (2023)."""
