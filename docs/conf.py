"""Sphinx settings. The site needs no network, to build or to read."""

from docutils import nodes
from latex2mathml.converter import convert

import blockmix

project, release = "blockmix", blockmix.__version__
copyright = "2026 The blockmix developers"

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
    "sphinxcontrib.bibtex",
]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
add_module_names = False
smartquotes = False  # They would turn the -- of a flag into a dash.
default_role = "code"
napoleon_use_ivar = True
napoleon_use_rtype = False
bibtex_bibfiles = ["references.bib"]
bibtex_default_style = "plain"
bibtex_reference_style = "author_year"

html_theme, html_title = "furo", "blockmix"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_copy_source = False
html_math_renderer = "mathml"


def typeset(translator, node):
    """Write MathML, which browsers typeset with no script and no fonts from elsewhere."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    translator.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
