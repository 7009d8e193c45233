"""Parameters and their priors, and what a user may state of them."""
