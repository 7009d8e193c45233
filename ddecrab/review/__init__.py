"""What every fit says of itself, with no refit: its priors, bounds, barriers and last surveys."""
