"""The two-sex assessment of eastern Bering Sea snow crab (Szuwalski 2022)."""
