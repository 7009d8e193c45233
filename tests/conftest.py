import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def published():
    """The folder of third-party data and published results."""
    folder = os.environ.get("DDECRAB_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs third-party data: set DDECRAB_DATA to its folder (see docs/data.md)")
    return Path(folder)
