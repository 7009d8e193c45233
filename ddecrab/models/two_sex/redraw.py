"""New observations for the two-sex model, drawn from its likelihood."""

import numpy as np

from ddecrab.models.size.likelihoods import redrawn_proportions
from ddecrab.models.two_sex.data import Data
from ddecrab.models.two_sex.expected import Expected
from ddecrab.models.two_sex.observed import Sample


def redrawn(expected: Expected, data: Data, rng: np.random.Generator) -> Data:
    """Return ``data`` redrawn. Catches have normal errors, so a small one can turn negative."""
    indices = rng.lognormal(0.0, data.indices.sd) * expected.indices * data.indices.seen
    catches = rng.normal(expected.catches, data.catches.sd) * data.catches.seen
    samples = {}
    for kind, sample in sorted(data.samples.items()):
        size = sample.size.reshape(len(sample.size), -1).min(axis=1)
        shares = redrawn_proportions(rng, expected.shares[kind], size)
        parts = zip(*(np.split(x, len(sample.constant)) for x in (shares, size)), strict=True)
        drawn = Sample.joined([Sample.of(*part) for part in parts])
        if kind == "first_year":  # its immature males are counted with the survey
            drawn.shares[:, -1, 0] = 0
        samples[kind] = drawn._replace(size=sample.size)
    return data._replace(
        indices=data.indices._replace(value=indices),
        catches=data.catches._replace(value=catches),
        samples=samples,
    )
