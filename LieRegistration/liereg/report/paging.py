"""Keeping a report to two printed pages. Pictures shrink first and then the type; no text is ever cut."""

import html
import math
import re
from collections.abc import Iterable

_PAGE_MM = 255  # between the margins of Letter, which is shorter than A4
_LINE_MM, _LETTERS = 4.1, 104  # a line of 8.5 pt across A4, which is narrower than Letter, in a broad font
_BLOCK_MM, _HEADING_MM, _CAPTION_MM = 0.9, 4.5, 6.0
_HEADER_MM, _FOOTER_MM = 12, 36
# The type in points and the pictures' side in millimetres, from the most generous down.
_SIZES = [
    (8.5, 48),
    (8.5, 45),
    (8.5, 42),
    (8.5, 39),
    (8, 39),
    (8, 36),
    (7.5, 36),
    (7.5, 32),
    (7, 30),
    (6.5, 27),
    (6, 24),
]


def print_style(before: Iterable[str], rows: int, after: Iterable[str]) -> str:
    """For a page with this markup before and after its rows of pictures. Browsers cannot fit it by themselves."""
    first, last = "".join(before), "".join(after)
    for points, side in _SIZES:
        scale = points / 8.5
        end = _height(first, scale) + _HEADER_MM * scale
        for row in range(rows):
            height = side + scale * (_CAPTION_MM + (_LINE_MM + _HEADING_MM) * (row == rows - 2))  # with its heading
            end = (_PAGE_MM if end < _PAGE_MM < end + height else end) + height
        if max(end, _PAGE_MM) + _height(last, scale) + _FOOTER_MM * scale <= 2 * _PAGE_MM:
            break
    return f"@media print {{ html {{ font-size: {points}pt; --side: {side}mm }} }}"


def _height(markup: str, scale: float) -> float:
    """An estimate in millimetres, on the high side."""
    blocks = (re.sub(r"<[^>]*>", " ", block).strip() for block in re.split(r"(?=<(?:li|p|tr|h2|div)\b)", markup))
    lines = [math.ceil(len(html.unescape(block)) * scale / _LETTERS) for block in blocks if block]
    return scale * (_LINE_MM * sum(lines) + _BLOCK_MM * len(lines) + _HEADING_MM * markup.count("<h2"))
