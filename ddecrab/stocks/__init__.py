"""Validated stock data, its readers and writers, and the named data sets."""
