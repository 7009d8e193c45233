"""The snow crab model of GMACS, with the bridge models of Szuwalski (2023) as presets."""
