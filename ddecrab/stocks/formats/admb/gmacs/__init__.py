"""The files of GMACS. The control file and results of version 2.20 are read by gmacs_run."""
