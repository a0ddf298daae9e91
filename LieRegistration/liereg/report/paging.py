"""Keeping a report to few printed pages. Pictures and type shrink as the text grows; nothing is ever cut."""

import html
import math
import re

_PAGE_MM = 255  # between the margins of Letter, which is shorter than A4
_LETTERS = 110  # of a broad font across A4, which is narrower than Letter
_LINE_MM = 4.3
_ROW_MM = 53  # of pictures, with their captions
_FRAME_MM = 40  # the title, the room around the verdict, and the lines to sign on


def print_style(markup: str, rows: int, pages: int) -> str:
    """For this text and so many rows of pictures. Browsers cannot fit a page by themselves."""
    blocks = re.split(r"<(?:li|p|tr|h2|div)\b[^>]*>", markup)
    texts = [" ".join(html.unescape(re.sub(r"<[^>]*>", " ", block)).split()) for block in blocks]
    for scale in (percent / 100 for percent in range(100, 69, -3)):  # down to 6 pt
        lines = sum(math.ceil(len(text) * scale / _LETTERS) for text in texts) + markup.count("<h2")
        wasted = (pages - 1) * 0.8  # a row that would be cut starts the next page
        if scale * (_LINE_MM * lines + _FRAME_MM) + scale**2 * _ROW_MM * (rows + wasted) <= pages * _PAGE_MM:
            break
    return f"@media print {{ html {{ font-size: {8.5 * scale:.2f}pt; --side: {48 * scale**2:.1f}mm }} }}"
