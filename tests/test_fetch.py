import hashlib
import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from data.fetch import MANIFEST, main, read_manifest

FILES = {"one/a.png": b"first", "one/b.png": b"second", "two/c.png": b"third"}


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture
def served(tmp_path):
    """The folder of a repository's commit on the server."""
    folder = tmp_path / "server/owner/repo/raw/abc"
    for path, content in FILES.items():
        (folder / f"#{path}").parent.mkdir(parents=True, exist_ok=True)
        (folder / f"#{path}").write_bytes(content)
    return folder


@pytest.fixture
def fetch(served, tmp_path, monkeypatch):
    """Return a function that runs the script against a server on this machine."""
    monkeypatch.setenv("no_proxy", "*")
    lines = (f"{hashlib.sha256(body).hexdigest()} {path} #{path}\n" for path, body in FILES.items())
    manifest = tmp_path / "manifest.txt"
    manifest.write_text("# three words\nfrom owner/repo abc\n" + "".join(lines))
    handler = partial(QuietHandler, directory=tmp_path / "server")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        options = "--server", address, "--folder", str(tmp_path / "data")
        yield lambda *arguments: main([*options, *arguments], manifest)
        server.shutdown()


def stored(tmp_path):
    folder = tmp_path / "data"
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.glob("*/*")}


def test_only_what_is_asked_for_and_not_intact_is_fetched(fetch, served, tmp_path):
    assert fetch("one/") == 0
    assert stored(tmp_path).keys() == {"one/a.png", "one/b.png"}
    (served / "#one/a.png").unlink()
    (tmp_path / "data/one/b.png").write_bytes(b"damaged")
    assert fetch() == 0
    assert stored(tmp_path) == FILES


def test_a_changed_or_missing_file_is_named_and_not_stored(fetch, served, tmp_path, capsys):
    (served / "#one/a.png").write_bytes(b"changed")
    (served / "#one/b.png").unlink()
    assert fetch() == 1
    assert re.fullmatch(r"one/a.png: .*SHA-256.*\none/b.png: .*404.*\n", capsys.readouterr().err)
    assert stored(tmp_path) == {"two/c.png": b"third"}


def test_verifying_finds_damage_and_downloads_nothing(fetch, tmp_path):
    fetch("two")
    assert (fetch("two", "--verify"), fetch("--verify")) == (0, 1)
    (tmp_path / "data/two/c.png").write_bytes(b"damaged")
    assert fetch("two", "--verify") == 1
    assert stored(tmp_path) == {"two/c.png": b"damaged"}


def test_an_unknown_dataset_is_refused(fetch, capsys):
    with pytest.raises(SystemExit):
        fetch("on")
    assert "there are one, two" in capsys.readouterr().err


def test_every_line_of_the_manifest_is_read_and_its_dataset_is_described():
    entries, readme = read_manifest(MANIFEST), MANIFEST.with_name("README.md").read_text("utf-8")
    lines = re.findall(r"(?m)^(?!#|from ).+", MANIFEST.read_text("utf-8"))
    assert len({entry.path for entry in entries}) == len(lines)
    for entry in entries:
        assert re.fullmatch("[0-9a-f]{64}", entry.sha256)
        assert f"`{entry.path.parts[0]}" in readme
