"""Results on disk: a fit, and the projections, trials, checks and sweeps that came of it."""
