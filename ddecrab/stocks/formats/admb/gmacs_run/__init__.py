"""A run of GMACS 2.20 as its author left it: the control file, and what the run wrote."""
