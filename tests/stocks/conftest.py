import pandas as pd
import pytest

from ddecrab.stocks import load_stock
from ddecrab.stocks.named import sources


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """No test may reach the authors' servers."""
    download = sources._download

    def guarded(file, *rest):
        url, _ = sources._address_and_digest(file)
        assert url.startswith("http://127.0.0.1:"), f"a test tried to download {url}"
        download(file, *rest)

    monkeypatch.setattr(sources, "_download", guarded)


@pytest.fixture
def read(tmp_path):
    """Write tables by name (and ``toml``) to a new folder, and read it as a stock."""
    folders = (tmp_path / f"stock{n}" for n in range(100))

    def read(toml=None, area=None, **tables):
        folder = next(folders)
        folder.mkdir()
        files = {f"{name}.csv": text for name, text in tables.items()}
        for name, content in (files | ({"stock.toml": toml} if toml else {})).items():
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_stock(folder, area)

    return read


@pytest.fixture
def assert_same_tables():
    def check(one, other):
        assert one.tables.keys() == other.tables.keys()
        for name, table in one.tables.items():
            pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True, obj=name)

    return check
