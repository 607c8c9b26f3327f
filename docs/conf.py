"""Sphinx settings. The build needs neither the network nor the public data."""

import doctest

import scopt

project = "scopt"
author = "The scopt developers"
copyright = "2026, the scopt developers"
release = scopt.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
]
exclude_patterns = ["_build", "results"]
doctest_default_flags = doctest.ELLIPSIS | doctest.IGNORE_EXCEPTION_DETAIL | doctest.NORMALIZE_WHITESPACE
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
plot_formats = ["png"]
plot_html_show_formats = plot_html_show_source_link = False
plot_include_source = True
html_theme = "furo"
html_title = f"scopt {release}"
