"""Sphinx settings."""

project = "spqp"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"

html_theme = "furo"
html_title = "spqp"
html_show_copyright = False
