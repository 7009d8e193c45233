"""The six-stage delay-differential model of Choi (2023)."""
