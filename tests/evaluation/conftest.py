import pytest

import ddecrab


@pytest.fixture(scope="session")
def fit(example):
    return ddecrab.fit(example, model="logistic", method="mle", progress=False)


@pytest.fixture(scope="session")
def noiseless(example):
    """K = 20 kt, r = 0.6 and m = 1.5, so that F_MSY = 0.4 and B_MSY = 4/9 K."""
    config = {"shape": 1.5, "parameters": {"K": 20.0, "r": 0.6, "sigma_p": 1e-5}}
    return ddecrab.fit(example, model="logistic", method="mle", config=config, progress=False)
