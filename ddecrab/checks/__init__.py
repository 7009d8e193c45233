"""The checks that a review panel asks for, and sensitivity sweeps."""
