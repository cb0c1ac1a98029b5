"""A MkDocs hook that turns the manual's TeX into MathML, which browsers show without a script."""

import html
import re

from latex2mathml.converter import convert

_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# The converter styles a letter only if it stands in braces.
_UNBRACED = re.compile(r"(\\math(?:bf|cal)) (\w)")


def on_page_content(page_html, **_):
    def typeset(match):
        display = "block" if match[1] == "div" else "inline"
        math = convert(_UNBRACED.sub(r"\1{\2}", html.unescape(match[2])), display=display)
        return f'<{match[1]} class="math">{math}</{match[1]}>'

    return _MATH.sub(typeset, page_html)
