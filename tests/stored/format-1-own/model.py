import ddecrab


def crab(u, past, forcing, p):
    """Return the yearly rate of change of each state. States are biomass over K."""
    births = p.births * past(5).adults / (0.25 + past(5).adults)
    maturing = p.maturing * u.recruits
    eaten = p.attack * forcing.predators * u.recruits
    crowding = p.crowding * u.adults**2 / forcing.habitat
    return [births - maturing - eaten, maturing - crowding]


model = ddecrab.DelayModel(
    crab,
    title="Two stages with predation",
    states=["recruits", "adults"],
    fished="adults",
    forcing={
        "habitat": "habitat",  # the stock's own
        "predators": ([2005, 2012, 2020], [0.2, 1.0, 0.4]),  # an invented index
    },
    parameters={
        "births": {"dist": "lognormal", "median": 0.8, "sd": 0.2},
        "maturing": {"dist": "lognormal", "median": 0.8, "sd": 0.3},
        "crowding": {"dist": "lognormal", "median": 0.6, "sd": 0.2},
        "attack": {"dist": "normal", "mean": 0, "sd": 0.5, "lower": 0},
    },
    surveys={"biomass": "adults", "M2": "recruits"},
)
