"""Closed-loop trials of harvest rules, with the draws of a fit as the true stock."""
