"""Build the manual into output/docs. Arguments go to Sphinx: ``-W`` makes a warning an error.

The Markdown pages keep their places beside each other, so their links work here as on GitHub.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main

from docs.site import reference

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
SITE = ROOT / "output" / "docs"

_PROJECT_PAGES = "docs/architecture.md", "docs/contributing.md", "data/README.md"


def toctree(pages: list[str], caption: str = "") -> str:
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    entries = "".join(f"/{page}\n" for page in pages)
    return f"\n```{{toctree}}\n{options}\n{entries}```\n"


def front_page() -> str:
    """Return the README with the site's menu: its own table's pages in order, then any others."""
    readme = (ROOT / "README.md").read_text("utf-8")
    linked = re.findall(r"\]\((docs/[^/)]+\.md)\)", readme.rpartition("## Manual")[2])
    present = sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))
    manual = [page for page in dict.fromkeys(linked + present) if page not in _PROJECT_PAGES]
    return (
        readme
        + toctree(manual, "Manual")
        + toctree(["api/index", "api/commands", "api/plumbing"], "Reference")
        + toctree(list(_PROJECT_PAGES), "Project")
    )


def gather(sources: Path) -> None:
    """Put every page of the site into an empty folder."""
    shutil.copytree(ROOT / "docs", sources / "docs", ignore=shutil.ignore_patterns(HERE.name))
    for folder in "data", "api":
        (sources / folder).mkdir()
    shutil.copy(ROOT / "data" / "README.md", sources / "data")
    for page in sources.rglob("*.md"):
        text = page.read_text("utf-8").replace("../README.md", "../index.md")
        # The pages in a folder that is named after a page are its children in the menu.
        children = sorted(page.with_suffix("").glob("*.md"))
        if children:
            text += toctree([child.relative_to(sources).as_posix() for child in children])
        page.write_text(text, "utf-8")
    (sources / "index.md").write_text(front_page(), "utf-8")
    for path, text in reference.pages():
        (sources / path).write_text(text, "utf-8")


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        sources, built = Path(scratch, "sources"), Path(scratch, "site")
        gather(sources)
        options = "--quiet", "--conf-dir", str(HERE), "--doctree-dir", f"{scratch}/doctrees"
        if code := build_main([*options, *sys.argv[1:], str(sources), str(built)]):
            return code
        shutil.rmtree(SITE, ignore_errors=True)
        shutil.copytree(built, SITE)
    print(f"the manual is in {SITE / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
