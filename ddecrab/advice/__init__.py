"""From a fit to advice: footprint, reference points, control rules and projections."""
