"""The estimates in a .par file of the 2020 assessment, as the two-sex model's parameters."""

from collections.abc import Mapping

import numpy as np

from ddecrab.errors import InputError
from ddecrab.models.base import Model

# Ours, then theirs: one or more entries, end to end.
_NAMES = {
    "m_multiplier_immature": "Mmult_imat",
    "m_multiplier_male": "Mmult",
    "m_multiplier_female": "Mmultf",
    "m_dev_male": "m_dev_m",
    "m_dev_female": "m_dev_f",
    "log_maturation_male": "mateste",
    "log_maturation_female": "matestfe",
    "log_mean_recruits_male": "mean_log_rec_m",
    "log_mean_recruits_female": "mean_log_rec_f",
    "recruit_dev_male": "rec_devm",
    "recruit_dev_female": "rec_devf",
    "log_initial_immature_male": "mnatlen_styr",
    "log_initial_mature_male": "mnatlen_styr",
    "log_initial_new_shell_female": "fnatlen_styr",
    "log_initial_old_shell_female": "fnatlen_styr",
    "log_mean_f_pot": "log_avg_fmort",
    "log_mean_f_pot_female": "log_avg_fmortdf",
    "log_mean_f_trawl": "log_avg_fmortt",
    "f_dev_pot": "fmort_dev",
    "f_dev_pot_female": "fmortdf_dev",
    "f_dev_trawl": "fmortt_dev_era1 fmortt_dev_era2",
    "size_50_pot": "log_avg_sel50_mn",
    "slope_pot": "fish_slope_mn",
    "size_50_retention": "fish_fit_sel50_mn",
    "slope_retention": "fish_fit_slope_mn",
    "size_50_pot_female": "fish_disc_sel50_f",
    "slope_pot_female": "fish_disc_slope_f",
    "size_50_trawl": "fish_disc_sel50_tf",
    "slope_trawl": "fish_disc_slope_tf",
    "cpue_q": "cpueq",
    "early_survey_q_male": "srv2_q",
    "early_survey_q_female": "srv2_q_f",
    "early_survey_size_50": "srv2_sel50",
    "early_survey_size_95": "srv2_sel95",
    "survey_q_male": "srv3_q",
    "survey_q_female": "srv3_q_f",
    "survey_size_50_male": "srv3_sel50",
    "survey_size_95_male": "srv3_sel95",
    "survey_size_50_female": "srv3_sel50_f",
    "survey_size_95_female": "srv3_sel95_f",
    "availability_2009_male": "srvind_q",
    "availability_2009_logit_male": "selsmo09ind",
    "availability_2009_female": "srvind_q_f",
    "availability_2009_size_50_female": "srvind_sel50_f",
    "availability_2009_size_95_female": "srvind_sel95_f",
    "availability_2010_male": "srv10ind_q",
    "availability_2010_logit_male": "selsmo10ind",
    "availability_2010_female": "srv10ind_q_f",
    "availability_2010_size_50_female": "srv10ind_sel50_f",
    "availability_2010_size_95_female": "srv10ind_sel95_f",
}
_FIRST_ROWS = ("log_initial_immature_male", "log_initial_new_shell_female")
_SECOND_ROWS = ("log_initial_mature_male", "log_initial_old_shell_female")
_LOGGED = ("size_50_pot", "size_50_pot_female")


def params_from_par(model: Model, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Convert ``read_par(path).values``. They are taken as they are, even beyond a bound."""
    params = {}
    for name, parameter in model.parameters.items():
        theirs = _NAMES.get(name, name).split()
        if missing := [entry for entry in theirs if entry not in values]:
            raise InputError(f"The .par file lacks {missing[0]}. Use the preset of its run.")
        value = np.concatenate([np.ravel(values[entry]) for entry in theirs])
        if name in _FIRST_ROWS + _SECOND_ROWS:
            value = np.array_split(value, 2)[name in _SECOND_ROWS]
        if value.size != np.size(parameter.start):
            raise InputError(
                f"The .par file has {value.size} value(s) of {theirs[0]} where the model takes "
                f"{np.size(parameter.start)}. Use the data and the preset of its run."
            )
        params[name] = (np.exp(value) if name in _LOGGED else value).reshape(parameter.shape)
    return params
