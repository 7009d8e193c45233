import ddecrab
from ddecrab import dde


def crab(u, past, forcing, p):
    births = p.births * past(5).adults / (0.25 + past(5).adults) * dde.exp(forcing.recruitment)
    maturing = p.maturing * u.recruits
    return [births - maturing, maturing - p.crowding * u.adults**2]


model = ddecrab.DelayModel(
    crab,
    title="Two stages with year classes",
    states=["recruits", "adults"],
    fished="adults",
    parameters={
        "births": {"dist": "lognormal", "median": 0.8, "sd": 0.2},
        "maturing": {"dist": "lognormal", "median": 0.8, "sd": 0.3},
        "crowding": {"dist": "lognormal", "median": 0.6, "sd": 0.2},
    },
    errors={
        "recruitment": {
            "sd": {"dist": "lognormal", "median": 0.5, "sd": 0.5},
            "persistence": {"dist": "beta", "a": 3, "b": 3},
        }
    },
    surveys={"biomass": "adults", "M2": "recruits"},
)
