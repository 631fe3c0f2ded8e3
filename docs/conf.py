"""Sphinx settings for `make docs`. Neither the build nor the site uses the network."""

from climvar.version import __version__

project = "climvar"
author = "The climvar developers"
copyright = f"2026 {author}"
release = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source folder is the whole repository, so that a relative link works both there and on the site.
root_doc = "docs/index"
include_patterns = ["docs/*.md", "notebooks/*.ipynb", "CONTRIBUTING.md", "climvar/data/README.md"]
exclude_patterns = [".*", "build"]

myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks keep their outputs, and the tests run them
smartquotes = False  # it would turn the two hyphens of a flag into a dash

default_role = "literal"
autodoc_typehints = "none"  # the docstrings give types, with shapes
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"climvar {release}"
html_copy_source = False
