"""New observations for the two-sex model, drawn from its likelihood."""

import numpy as np

from ddecrab.models.size.likelihoods import redrawn_proportions
from ddecrab.models.two_sex.data import Data, series_of
from ddecrab.models.two_sex.design import Design
from ddecrab.models.two_sex.expected import Expected
from ddecrab.models.two_sex.observed import Sample


def redrawn(
    expected: Expected,
    design: Design,
    data: Data,
    rng: np.random.Generator,
) -> Data:
    """Return ``data`` redrawn. Catches have normal errors, so a small one can turn negative."""
    totals = {}
    for name, series in series_of(design).items():
        total, mean = data.totals[name], expected.totals[name]
        error = total.sd * rng.standard_normal(len(mean))
        value = mean * np.exp(error) if series.kind == "index" else mean + error
        totals[name] = total._replace(value=value * total.seen)

    samples = {}
    for name, sample in sorted(data.samples.items()):
        if name == "first_year_survey":  # not a sample of its own, but a part of the survey's
            shares = redrawn_proportions(rng, expected.shares[name][None], sample.size)[0]
            shares[-1, 0] = 0
            samples[name] = sample._replace(shares=shares)
        else:
            size = sample.size.reshape(len(sample.size), -1).min(axis=1)
            drawn = Sample.of(redrawn_proportions(rng, expected.shares[name], size), size)
            samples[name] = drawn._replace(size=sample.size)
    return data._replace(totals=totals, samples=samples)
