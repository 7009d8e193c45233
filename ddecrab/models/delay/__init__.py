"""What all delay models share: their clock, their solves and their projections."""
