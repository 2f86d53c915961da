"""Sphinx's settings for the manual. CONTRIBUTING.md has the command that builds it.

The pages are Markdown as GitHub reads it. Neither the build nor the site uses the network.
"""

import os
import re
from pathlib import Path

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

import perishopt

project = "perishopt"
release = perishopt.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
# As on GitHub, the dollar signs of "$3 and $4" are money.
myst_dmath_allow_space = myst_dmath_allow_digits = False

nb_execution_mode = "force"
nb_execution_show_tb = True
nb_execution_timeout = 600  # A first run compiles the kernels, perhaps on a busy machine.
os.environ["PERISHOPT_WATCHED"] = "0"  # Or the notice that a kernel is compiling would be output.
nb_merge_streams = True
nb_output_stderr = "remove-warn"  # A warning names files of the machine that built the site.

default_role = "code"  # Docstrings mark code with single backticks, as Markdown does.
autodoc_default_options = {"members": True, "special-members": "__call__"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
# As plain text. Otherwise whatever stands before a colon there is taken for a type.
napoleon_custom_sections = ["Returns"]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"perishopt {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = False


def typeset(writer: HTML5Translator, node: nodes.Element) -> None:
    """Write TeX as MathML, which browsers draw with no script or font to fetch."""
    is_block = isinstance(node, nodes.math_block)
    tex = node.astext().replace("{gathered}", "{matrix}")  # Docutils lacks the first.
    try:
        mathml = tex2mathml(tex, as_block=is_block)
    except MathError as error:
        logging.getLogger(__name__).warning(f"Cannot typeset: {error}", location=node)
    else:
        writer.body.append(f'<div class="equations">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def link_to_included_pages(app: Sphinx, page: str, source: list[str]) -> None:
    """Send a link to the repository's README or CONTRIBUTING to the page that includes it."""
    source[0] = re.sub(r"\]\((\.\./)+README\.md", "](/index.md", source[0])
    source[0] = re.sub(r"\]\((\.\./)+CONTRIBUTING\.md", "](/contributing.md", source[0])


def link_from_included_pages(app: Sphinx, path: Path, page: str, source: list[str]) -> None:
    """Their links start from the repository's root, one folder above the pages."""
    source[0] = re.sub(r"\]\((?!https?:|#)", "](../", source[0]).replace("](../docs/", "](")
    link_to_included_pages(app, page, source)


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.add_lexer("output", TextLexer)  # What a command shows, which a test checks.
    app.connect("source-read", link_to_included_pages)
    app.connect("include-read", link_from_included_pages)
