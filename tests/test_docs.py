"""The docs' Python blocks and commands run, and their links lead somewhere."""

import re
import shlex
import subprocess
import sys
from glob import glob
from itertools import pairwise
from pathlib import Path

import pytest

from sbp_vision.cli._app import run
from tests.doc_inputs import stock

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
OUTPUT_OPTIONS = "-o", "--output"


def examples(page):
    return re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text("utf-8"))


def commands(text):
    """Return the words of each call of the command or of an app, in a page's code blocks."""
    found, fence = [], None
    for line in re.sub(r"\\\n\s*", " ", text).splitlines():
        if mark := re.match(r"\s*(?:```|~~~)(\w*)", line):
            fence = mark[1] if fence is None else None
        elif fence != "python" and (fence is not None or line.startswith(("    ", "\t"))):
            code = line.strip().removeprefix("$ ")
            if re.search(r"(?<![\w`-])sbp-vision +[a-z-]|python3? apps/", code.split("#")[0]):
                found.append(shlex.split(code, comments=True))
    return found


def localised(words, page, cluster_address):
    """Return a command's arguments for the scratch folder, and make the inputs that they name."""
    assert words[0] in ("sbp-vision", "python"), "a line must start with its command"
    arguments = []
    for before, word in pairwise(words):
        word = re.sub(r"^/mnt/", "mnt/", word)
        if before == "--scheduler":
            arguments.append(cluster_address())
            continue
        assert not re.search(r"[|&;<>$`]", word), "a line must be one command, with no shell syntax"
        assert not re.search(r"(^|=)[/~]|\.\./|://|^--scheduler=", word), (
            "a command may name only relative paths, paths in /mnt, and `--scheduler ADDRESS`"
        )
        if before not in OUTPUT_OPTIONS:
            stock(word, page)
        arguments += sorted(glob(word)) or [word]
    return arguments


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.filterwarnings("error::sbp_vision.ConvergenceWarning")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for number, example in enumerate(examples(page), 1):
        exec(compile(example, f"{page.name}, example {number}", "exec"), namespace)


@pytest.fixture(scope="module")
def cluster():
    """A cluster on this machine, which stands in for a page's ``dask`` commands."""
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as started:
        yield started


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_a_pages_commands_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    for words in commands(page.read_text("utf-8")):
        print("$", *words)
        arguments = localised(
            words, page.name, lambda: request.getfixturevalue("cluster").scheduler_address
        )
        if words[0] == "python":
            app = [sys.executable, ROOT / arguments[0], *arguments[1:], "--quick"]
            code = subprocess.run(app).returncode
        else:
            code = run(arguments)
        assert code == 0, f"{shlex.join(words)} failed; a new input goes in tests/doc_inputs.py"
        for option, output in pairwise(arguments):
            assert option not in OUTPUT_OPTIONS or Path(output).exists()


def test_commands_are_found_in_every_kind_of_block():
    text = (
        "sbp-vision is prose, as is `sbp-vision demo`.\n\n"
        "    $ sbp-vision denoise 'a b.png' \\\n        -o c.png  # needs sbp-vision[video]\n"
        "    wrote c.png\n\n"
        "```sh\nsbp-vision --version\nA=1 sbp-vision demo\n```\n"
    )
    assert commands(text) == [
        ["sbp-vision", "denoise", "a b.png", "-o", "c.png"],
        ["sbp-vision", "--version"],
        ["A=1", "sbp-vision", "demo"],
    ]


@pytest.mark.parametrize(
    "line", ["A=1 sbp-vision demo", "sbp-vision demo | less", "sbp-vision demo -o ~/demo"]
)
def test_a_line_that_cannot_run_in_the_scratch_folder_fails(line):
    with pytest.raises(AssertionError, match=r"must|may name only"):
        localised(line.split(), "page.md", None)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_has_no_placeholder(page):
    assert re.findall(r"@[A-Z]+@", page.read_text("utf-8")) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
