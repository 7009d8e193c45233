"""From the estimates in a gmacs.par file to the parameters of ebs-gmacs."""

import math

import numpy as np

from ddecrab.errors import InputError
from ddecrab.models.size.gmacs.snow.model import SnowCrab
from ddecrab.runtime.files import PathLike
from ddecrab.stocks.formats.admb import read_par


def params_from_par(model: SnowCrab, path: PathLike) -> dict[str, np.ndarray]:
    """Return the estimates of a GMACS 2.01 run whose structure and years ``model`` shares."""
    par = read_par(path).values
    try:
        params = _converted(model, par)
    except (KeyError, IndexError, ValueError):
        params = {}
    shapes = {name: values.shape for name, values in params.items() if values.size}
    if shapes != {name: parameter.shape for name, parameter in model.parameters.items()}:
        raise InputError(
            f"{path} is not from a GMACS 2.01 run with this model's fleets, years and settings."
        )
    return {name: params[name] for name in model.parameters}


def _converted(model: SnowCrab, par: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    fleets, fishing = model.design.fleets, model.data.processes.fishing
    sizes = len(model.frame.sizes_mm)
    sexes, theta, growth = len(fleets.sexes), par["theta"], par["Grwth"]
    initial = theta[sexes + 10 :]
    if len(initial) % sizes:  # shares of a total, against the first class
        initial = np.append(0.0, initial)
        initial += theta[sexes + 1] - np.log(np.exp(initial).sum())
    params = {
        "m": theta[:sexes],
        "immature_m_offset": par["m_mat_mult"],
        "growth_a": growth[: 3 * sexes : 3],
        "growth_b": growth[1 : 3 * sexes : 3],
        "growth_scale": growth[2 : 3 * sexes : 3],
        "terminal_moult": growth[3 * sexes :],
        "m_offset": par["m_dev_est"].reshape(sexes, 2, -1)[:, ::-1, :-1].ravel(),
        "q": np.array([par[f"survey_q[{q[1:]}]"][0] for q in model.parameters["q"].index or ()]),
        "log_initial": initial.reshape(sexes, 2, sizes)[:, ::-1].ravel(),
        "log_recruits": math.log(sexes) + theta[sexes + 2] + par["rec_dev_est"],
        "logit_male_share": par["logit_rec_prop_est"][: None if sexes == 2 else 0],
    }

    log_f = np.zeros(fishing.has_own_f.shape)
    for f, fleet in enumerate(fleets.fisheries):
        n = model.stock.fleets().index(fleet) + 1
        males, *females = fishing.has_own_f[f] > 0
        log_f[f, 0, males] = par[f"log_fbar[{n}]"] + par[f"log_fdev[{n}]"]
        if np.any(females):
            ratios = par[f"log_foff[{n}]"] + par[f"log_fdov[{n}]"]
            log_f[f, 1, females[0]] = log_f[f, 0, females[0]] + ratios
    params["log_f"] = log_f[model.design.has_f]

    # Each fleet's selectivity follows the last, in the order of the data file; then retention.
    values, own = par["log_slx_pars"], {}
    for fleet in (fleet for fleet in model.stock.fleets() if fleet in fleets.names):
        count = 2 * sum(curve.fleet == fleet for curve in fleets.logistic)
        count += sizes * sum(curve.fleet == fleet for curve in fleets.free)
        own[fleet], values = values[:count], values[count or sexes :]
    in_order = [(own[fleet], fleets.forms[fleet] == "free") for fleet in fleets.names]
    pairs = np.exp(np.concatenate([*(v for v, free in in_order if not free), values[:2]]))
    params["size_50_mm"], params["width_mm"] = pairs[0::2], pairs[1::2]
    params["log_selectivity"] = np.concatenate([[], *(v for v, free in in_order if free)])
    return params
