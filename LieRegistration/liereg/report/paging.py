"""Keeping a report to few printed pages. Pictures and type shrink as the text grows; nothing is ever cut."""

import html
import math
import re
from collections.abc import Iterable

_PAGE_MM = 255  # between the margins of Letter, which is shorter than A4
_ROWS_ON_TWO_PAGES, _ROWS_ON_A_PAGE = 5, 4  # of pictures: those of a target, and those of two watched structures
# All at the full size of type. A line runs across A4, which is narrower than Letter, in a broad font.
_POINTS, _LETTERS = 8.5, 110
_LINE_MM, _HEADING_MM, _CAPTION_MM = 4.3, 5.0, 5.0
_HEADER_MM, _FOOTER_MM = 27.0, 22.0  # the title, with the room around the verdict and the shifts; the lines to sign on
# The type in points and the pictures' side in millimetres.
_SIZES = [(8.5, 48), (8.5, 45), (8, 45), (8, 42), (7.5, 42), (7.5, 38), (7, 38), (7, 34), (6.5, 31), (6, 28), (6, 24)]


def print_style(before: Iterable[str], rows: int, after: Iterable[str]) -> str:
    """For a page with this markup before and after its rows of pictures. Browsers cannot fit it by themselves."""
    first, last = "".join(before), "".join(after)
    pages = 2 + math.ceil(max(0, rows - _ROWS_ON_TWO_PAGES) / _ROWS_ON_A_PAGE)
    for points, side in _SIZES:
        scale = points / _POINTS
        end = _height(first, scale) + _HEADER_MM * scale
        for row in range(rows):
            heading = _LINE_MM + _HEADING_MM if row == rows - 2 else 0  # of the two overlays
            height = side + scale * (_CAPTION_MM + heading)
            end = max(end, (end + height) // _PAGE_MM * _PAGE_MM) + height  # a row that would be cut starts a page
        if max(end, _PAGE_MM) + _height(last, scale) + _FOOTER_MM * scale <= pages * _PAGE_MM:
            break
    return f"@media print {{ html {{ font-size: {points}pt; --side: {side}mm }} }}"


def _height(markup: str, scale: float) -> float:
    """An estimate in millimetres, on the high side."""
    blocks = re.split(r"<(?:li|p|tr|h2|div)\b[^>]*>", markup)
    texts = (" ".join(html.unescape(re.sub(r"<[^>]*>", " ", block)).split()) for block in blocks)
    lines = sum(math.ceil(len(text) * scale / _LETTERS) for text in texts)
    return scale * (_LINE_MM * lines + _HEADING_MM * markup.count("<h2"))
