"""The logistic models: one curve of production, stepped by year or continuously."""
