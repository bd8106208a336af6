"""Sphinx's settings for `make docs`. The site works from a folder, and asks no server for anything."""

import html
import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

import starmec

project = html_title = "starmec"
release = starmec.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath", "html_image"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
highlight_language = "none"
smartquotes_action = "D"  # Dashes only: a reader copies the quotes in "es".

default_role = "py:obj"
autodoc_typehints = "none"  # The docstrings give types with their shapes.
autodoc_member_order = "bysource"
autosummary_generate = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # A browser may not fetch the pages of a folder.


def write_mathml(writer, node):
    """Typeset an equation while the site is built. Browsers show MathML without a script."""
    is_block = isinstance(node, nodes.math_block)
    # Unpaired bars would get different heights.
    latex = re.sub(r"(\\left)?\\l([vV]ert)", r"\\left\\\2", node.astext())
    latex = re.sub(r"(\\right)?\\r([vV]ert)", r"\\right\\\2", latex)
    mathml = convert(latex, display="block" if is_block else "inline")
    # The converter prints a command that it does not know as text.
    for command in re.findall(r"\\[A-Za-z]+", html.unescape(mathml)):
        logging.getLogger(__name__).warning("unknown LaTeX command %s", command, location=node)
    writer.body.append(f'<div class="equation">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def find_pictures(app, path, parent, content):
    """index.md includes the README, whose picture has a path from the folder above."""
    content[0] = content[0].replace('src="docs/', 'src="')


def setup(app):
    app.connect("include-read", find_pictures)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
