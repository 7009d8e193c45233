"""The parameters and penalties of snow crab in GMACS 2.01, under their own names."""
