"""The parameters. Each is a flat list, by area and then by stage, effect or year."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ddecrab.models.delay.ecosystem.covariates import Covariates, used
from ddecrab.models.delay.ecosystem.settings import EcosystemSettings
from ddecrab.models.parameters.space import Parameter
from ddecrab.stocks.formats.spreadsheet.headers import key_of

UNITS = {"K": "crab"} | dict.fromkeys(("v", "omega", "psi", "alpha", "e"), "per year")


def listed(
    areas: Sequence[str], parts: Sequence[Any] | None, start: Any, **options: Any
) -> Parameter:
    """Return a parameter with an element for each area and part, named as in ``nens:M1``."""
    if parts is None and len(areas) == 1:
        return Parameter(np.reshape(start, ()), **options)
    pairs = [(area, str(part)) for area in areas for part in ([""] if parts is None else parts)]
    labels = [":".join(filter(None, pair)) for pair in pairs]
    return Parameter(np.resize(np.ravel(start), len(labels)), index=labels, **options)


def rates(
    settings: EcosystemSettings, areas: list[str], years: np.ndarray, covariates: Covariates | None
) -> dict[str, Parameter]:
    """Return all but those of scale and of the surveys. Their priors replace these starts."""

    def own(name: str, parts: Sequence[Any] | None, start: float, **options: Any) -> Parameter:
        return listed([""] if name in settings.pooled else areas, parts, start, **options)

    def slopes(name: str, process: str) -> Parameter:
        effects = settings.acting_on(process)
        slope = own(name, [effect.label for effect in effects], 0.0)
        if covariates is None:
            return slope
        sd = covariates.sd[[used(settings.effects).index(key_of(e.covariate)) for e in effects]].T
        sd = np.sqrt(np.mean(sd**2, axis=0)) if name in settings.pooled else sd
        return replace(slope, scale=1 / sd.ravel())

    names, errors, positive = settings.names, settings.error_names, {"lower": 0.0}
    share = {"lower": 0.0, "upper": 1.0, "is_share": True}
    predators = [effect.label for effect in settings.acting_on("predation")]
    return {
        "v": own("v", [s.name for s in settings.stages if s.moults_to], 1.0, **positive),
        "omega": own("omega", names, 0.3, **positive),
        "psi": own("psi", names, 0.1, **positive),
        "eta": own("eta", None if any(s.spawns for s in settings.stages) else [], 0.4, **share),
        "beta": slopes("beta", "mortality"),
        "gamma": slopes("gamma", "recruitment"),
        "alpha": own("alpha", predators, 0.1, **positive),
        "h": own("h", predators, 0.5, **positive),
        "e": listed([""], [link.label for link in settings.links(areas)], 0.05, **positive),
        "sigma_r": own("sigma_r", None, 0.5, searched=False, **positive),
        "rho_r": own("rho_r", None, 0.5, searched=False, **share),
        "sigma_m": own("sigma_m", errors, 0.2, searched=False, **positive),
        "rho_m": own("rho_m", errors, 0.5, searched=False, **share),
        "sigma_y": own("sigma_y", None, 0.1, **positive),
        "u0": listed(areas, names, 1.0, **positive),
        "z_r": listed(areas, years.tolist(), 0.0, is_score=True),
        "z_m": listed(
            areas, [f"{name}:{year}" for name in errors for year in years], 0.0, is_score=True
        ),
    }
