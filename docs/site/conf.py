"""Sphinx's settings. `build.py` gathers the pages that they apply to."""

from sbp_vision import __version__

project = "sbp-vision"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

# The pages are GitHub's Markdown, and link to headings by GitHub's names for them.
myst_heading_anchors = 4
myst_enable_extensions = ["html_image"]
highlight_language = "text"

default_role = "py:obj"  # `solve` in a docstring links to solve
autodoc_typehints = "none"  # the docstrings give the types, with shapes and units
autodoc_member_order = "bysource"
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_rtype = False
napoleon_use_ivar = True
toc_object_entries = False
suppress_warnings = ["ref.footnote"]  # a docstring may list a reference without citing it

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
