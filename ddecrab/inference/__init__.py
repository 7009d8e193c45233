"""Estimation by NUTS, maximum likelihood and Laplace's approximation; the fit and its file."""
