"""A hook of MkDocs that sets formulas as MathML, which a browser shows without any script."""

import html
import re

from latex2mathml.converter import convert

FORMULA = re.compile(r'(class="arithmatex">)\s*\\([(\[])(.*?)\\[)\]]\s*(?=</)', re.DOTALL)


def on_page_content(content: str, **_: object) -> str:
    def as_mathml(match: re.Match[str]) -> str:
        return match[1] + convert(html.unescape(match[3]), display="block" if match[2] == "[" else "inline")

    return FORMULA.sub(as_mathml, content)
