"""Named data sets, downloaded from a server of our own on the loopback address."""

import hashlib
import re
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import pytest

from ddecrab.errors import InputError
from ddecrab.stocks import load_stock, write_stock
from ddecrab.stocks.named import sources

FILES = {"a.dat": b"first", "a.ctl": b"second"}


@pytest.fixture
def site(tmp_path, monkeypatch):
    served, own, asked = tmp_path / "served", tmp_path / "own" / "set", []
    served.mkdir()
    own.mkdir(parents=True)
    for name, content in FILES.items():
        (served / name).write_bytes(content)

    cuts = []

    class Handler(SimpleHTTPRequestHandler):
        def copyfile(self, source, target):
            target.write(source.read(cuts.pop() if cuts else -1))

        def log_request(self, *_):
            asked.append(self.path)

    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=served))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()}
    catalogue = sources.Catalogue(
        names={"set": {"description": "", "format": "admb", "files": ["set/a.dat", "set/a.ctl"]}},
        folders={"set": {"url": f"http://127.0.0.1:{server.server_port}", "sha256": digests}},
    )
    monkeypatch.setattr(sources, "catalogue", lambda: catalogue)
    monkeypatch.setattr(sources, "cache_folder", lambda name: tmp_path / "cache")
    monkeypatch.setenv("DDECRAB_DATA", str(own.parent))
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def stop():
        server.shutdown()
        server.server_close()

    cache = tmp_path / "cache" / "set"
    yield SimpleNamespace(served=served, own=own, cache=cache, asked=asked, stop=stop, cuts=cuts)
    stop()


def contents():
    return {path.name: path.read_bytes() for path in sources.named_files("set")}


def test_files_are_downloaded_once_and_again_if_damaged(site):
    assert sources.whereabouts("set") == "to download"
    assert contents() == contents() == FILES
    assert (site.asked, sources.whereabouts("set")) == (["/a.dat", "/a.ctl"], "cached")
    (site.cache / "a.ctl").write_bytes(b"sec")
    assert contents() == FILES
    assert site.asked[2:] == ["/a.ctl"]


def test_a_cut_download_is_tried_again_but_not_for_ever(site):
    site.cuts.extend([2] * 5)
    with pytest.raises(InputError, match="Cannot download"):
        contents()
    assert site.asked == ["/a.dat"] * 3
    assert contents() == FILES


def test_the_users_folder_comes_first(site):
    for name, content in FILES.items():
        (site.own / name).write_bytes(content)
    assert sources.named_files("set") == [site.own / name for name in FILES]
    assert site.asked == []


def test_files_from_two_places_end_up_side_by_side(site):
    (site.own / "a.dat").write_bytes(FILES["a.dat"])
    assert sources.named_files("set") == [site.cache / name for name in FILES]
    assert (contents(), site.asked) == (FILES, ["/a.ctl"])


def test_an_altered_file_does_not_pass_for_the_published_one(site):
    (site.own / "a.dat").write_bytes(b"edited")
    with pytest.raises(InputError, match=r"a\.dat is not the published file"):
        contents()


def test_a_wrong_download_is_discarded(site):
    (site.served / "a.dat").write_bytes(b"a login page")
    with pytest.raises(InputError, match="SHA-256"):
        contents()
    assert list(site.cache.iterdir()) == []


def test_without_a_server_the_error_says_where_to_put_the_file(site):
    (site.served / "a.dat").unlink()
    with pytest.raises(InputError, match="the server answered 404"):
        contents()
    assert site.asked == ["/a.dat"]
    site.stop()
    with pytest.raises(InputError, match="no connection") as error:
        contents()
    for place in (site.cache / "a.dat", site.own / "a.dat", "http://127.0.0.1", "set/a.ctl"):
        assert str(place) in str(error.value)


def test_every_source_is_pinned():
    named = {file for entry in sources.catalogue().names.values() for file in entry.files}
    assert named < set(sources.files_of("published"))
    for address, digest in map(sources._address_and_digest, sources.files_of("published")):
        assert re.match("https://.*/[0-9a-f]{40}/", address) and len(digest) == 64


def test_the_checksums_are_those_of_the_published_files(published):
    assert all(sources._is_intact(published / file, file) for file in sources.files_of("published"))


def test_wrong_names_are_refused():
    with pytest.raises(InputError, match="Did you mean 'nens'"):
        load_stock("nen")
    with pytest.raises(InputError, match="not a whole stock"):
        load_stock("ebs-survey")


def test_a_name_that_hides_a_folder_says_so(published, tmp_path, monkeypatch, read):
    monkeypatch.chdir(tmp_path)
    write_stock(read(data="year,catch_t,cpue\n2019,5,2.5\n"), "nens")
    assert "write ./nens" in load_stock("nens").notes[0]
    assert load_stock("./nens").years.tolist() == [2019]
    with pytest.raises(InputError, match="Leave out --area"):
        load_stock("nens", area="sens")


def test_admb_files_are_read_by_path(published, assert_same_tables):
    folder = published / "ebs-2020" / "status-quo"
    for path in (folder, folder / "2016sc.dat"):
        assert_same_tables(load_stock(path), load_stock("ebs-2020"))
    with pytest.raises(InputError, match=r"catch_dat\.DAT or snow_down\.DAT"):
        load_stock(published / "ebs-2023" / "research")
