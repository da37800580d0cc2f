"""The manual as a site: `sphinx-build docs build/site`, after `pip install ".[docs]"`.

The pages are plain Markdown, so that they read as well in the repository.
"""

import re
import runpy
from pathlib import Path

from pygments.lexers.special import TextLexer

project = "jaxlife"
release = runpy.run_path(str(Path(__file__).parents[1] / "jaxlife" / "_version.py"))["__version__"]

extensions = ["myst_parser", "sphinxcontrib.katex"]
myst_enable_extensions = ["dollarmath"]
# The anchors that GitHub gives to headings, so that one link serves in both places.
myst_heading_anchors = 4
# It would turn an option's two hyphens into a dash, and curl the quotes of values.
smartquotes = False

html_theme = "furo"
html_title = f"jaxlife {release}"
html_static_path = ["_static"]
html_show_copyright = False
html_copy_source = False

# Browsers draw MathML themselves. KaTeX's own stylesheet and fonts would need a network.
# The macros mend Chromium's spacing: it puts none around a function's name, and much around a bar.
katex_options = r"""
output: "mathml",
macros: {
    "\\log": "\\hspace{0.1em}\\mathrm{log}\\hspace{0.1em}",
    "\\exp": "\\hspace{0.1em}\\mathrm{exp}",
    "\\lvert": "|",
    "\\rvert": "|",
},
"""
katex_css_path = "site.css"


def add_contents(app, page, source):
    """Each section of the home page is a group in the sidebar, and its table lists the pages."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        rows = re.findall(r"^\| \[(.+?)\]\(([\w-]+)\.md\)", section, re.MULTILINE)
        pages = "".join(f"{title} <{name}>\n" for title, name in rows)
        if pages:
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}```\n"


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", add_contents)
