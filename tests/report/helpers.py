import html
import re

HOSTILE_NAMES = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(2)>',
    r"$\frac{a$ & {{ 7*7 }}",
    "_" + "W" * 70,
]


def words_of(page):
    """The text that a reader sees, from a page or its HTML."""
    source = page if isinstance(page, str) else page.html()
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", source.partition("<body>")[2])).split())
