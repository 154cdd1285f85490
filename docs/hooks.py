"""Turn the manual's TeX into MathML as the site is built, so that reading it needs no script or network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert


def on_page_content(page_html: str, **_: Any) -> str:
    def mathml(match: re.Match[str]) -> str:
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return re.sub(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', mathml, page_html)
