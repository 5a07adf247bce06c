"""Sphinx settings. The build needs no network."""

import linkcr

project = "linkcr"
copyright = "2026, the linkcr developers"
release = linkcr.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "py:obj"
smartquotes = False  # they would turn the command's "--flag" into a dash

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"  # the docstrings give the types, with shapes
autosummary_ignore_module_all = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"linkcr {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False


def skip_inherited(app, what, name, member, skip, options):
    """Leave the methods of scikit-learn and of the built-in types to their own manuals."""
    foreign = not (getattr(member, "__module__", None) or "").startswith("linkcr")
    return True if callable(member) and foreign else None


def hide_constructors(app, what, name, member, options, signature, returns):
    """Results are made by the models, and their constructors are not public."""
    results = (linkcr.Decision, linkcr.Estimate, linkcr.LinkagePosterior, linkcr.SizePosterior)
    return ("", None) if member in results else None


def setup(app):
    app.connect("autodoc-process-signature", hide_constructors)
    app.connect("autodoc-skip-member", skip_inherited)
