"""Models of crab by stage: the six-stage delay-differential model of Choi (2023)."""
