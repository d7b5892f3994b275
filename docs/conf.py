"""Settings of the manual. Build it with ``python -m sphinx -W docs build/docs``."""

import skpolicy

project = html_title = "skpolicy"
release = skpolicy.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = html_static_path = ["_theme"]
exclude_patterns = ["_theme"]

myst_heading_anchors = 3
default_role = "literal"
smartquotes = False  # Curly quotes in a parameter's choices could not be pasted into code.
autodoc_typehints = "none"
numpydoc_show_class_members = numpydoc_show_inherited_class_members = False

html_theme = "pydata_sphinx_theme"
html_css_files = ["manual.css"]
html_show_copyright = html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 6, "footer_start": [], "footer_end": []}
html_sidebars = {name: [] for name in ("index", "tutorial", "other-libraries", "figures")}


def is_inherited_from_elsewhere(app, what, name, member, skip, options):
    """Leave scikit-learn's and Python's own methods to their manuals."""
    owner = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return skip or not owner.startswith("skpolicy") or name.endswith("_") or name.startswith("set_")


def setup(app):
    """Connect the filter."""
    app.connect("autodoc-skip-member", is_inherited_from_elsewhere)
