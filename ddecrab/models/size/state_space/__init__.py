"""The state-space models of Murphy, Rugolo & Turnock (2018), one sex at a time."""
