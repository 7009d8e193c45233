"""Maximum likelihood, and Laplace's approximation."""
