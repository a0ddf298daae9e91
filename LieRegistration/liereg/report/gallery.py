"""A report's rows of pictures, each with its explanation beside it."""

import base64
import io
import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from PIL import Image as Picture

from ..lie.matrices import apply, invert
from ..parallel import together
from ..registration import motion_map
from . import overlay
from .close_view import close_views
from .marks import FOUND, TARGET
from .markup import small, tag
from .motion import BANDS, motion_pictures
from .planes import View
from .sheet import Sheet

STYLE = """
html { --side: 255px }
.views { display: grid; grid-template-columns: repeat(3, minmax(0, var(--side))) minmax(11em, 1fr); gap: 0 3px;
  margin-top: .35em; break-inside: avoid } .views img { width: 100%; display: block }
.views aside { padding-left: .7em } .views aside p { margin: 0 0 .3em }
.key { display: flex; flex-wrap: wrap; gap: 0 1em } .key span { white-space: nowrap }
.key i { display: inline-block; width: 1.5em; height: .85em; margin-right: .4em; vertical-align: -.08em }
.scale { display: block; columns: 8.5em; column-gap: .3em } .scale span { display: block }
@media screen and (max-width: 45em) { .views { grid-template-columns: repeat(3, 1fr) }
  .views aside { grid-column: 1 / -1; order: -1; padding: 0 } }
"""
_BEFORE = (
    "As the scans' own coordinates place them. The fixed scan is magenta and the moving one green: grey where they "
    "agree, and a coloured fringe where they do not."
)
_DASHED = f"repeating-linear-gradient(90deg, {TARGET} 0 3px, #000 3px 5px)"
_HATCHED = "repeating-linear-gradient(135deg, #222 0 2px, #999 2px 3px)"


def rows(sheet: Sheet) -> list[str]:
    shown = overlay.views(sheet.fixed.image, sheet.moving.image, sheet.outcome.matrix, sheet.focus)
    first, last = together(
        lambda: _target_rows(sheet) + _motion_rows(sheet, shown), lambda: _overlay_rows(sheet, shown)
    )
    return first + last


def _target_rows(sheet: Sheet) -> list[str]:
    target, pose = sheet.outcome.target, sheet.outcome.matrix
    if target is None:
        return []
    # Where this pose puts the target, whichever it follows and also after a nudge.
    offset = None if target.matrix is None else apply(pose @ invert(target.matrix), target.centre) - target.centre
    planned, seen = close_views(sheet.fixed.image, sheet.moving.image, pose, sheet.marks, target.centre, offset)
    where = "its planned place" if offset is None else "the target as found"
    first = small(f"{planned.window} {planned.views[0].width:.0f} mm wide.") + _lines(sheet.marks.legend.items())
    second = small(f"After the match, through {where}. {seen.window}")
    second += _lines([*([] if offset is None else [(FOUND, "Target, as found")]), (_DASHED, "As planned, from above")])
    return [
        _row("Fixed scan", planned.views, planned.pictures, first),
        _row("Moving scan", seen.views, seen.pictures, second),
    ]


def _motion_rows(sheet: Sheet, shown: Sequence[View]) -> list[str]:
    """Only where there is a target, or a finding about motion."""
    result = sheet.current
    if result is None or result.verdict == "failed" or not sheet.with_motion:
        return []
    if result.target is None and not any(finding.code.endswith("_moved") for finding in result.findings):
        return []
    pose = result.matrix if result.anatomy_matrix is None else result.anatomy_matrix
    distances = motion_map(sheet.fixed.image, sheet.moving.image, pose, cancel=sheet.cancel).distances
    pictures = motion_pictures(sheet.fixed.image, distances, shown, sheet.marks)
    words = small(
        f"How far tissue lies from its planned place, after the match of the {sheet.outcome.named('anatomy')}."
    )
    return [_row("Motion map", shown, pictures, words + _scale())]


def _overlay_rows(sheet: Sheet, shown: Sequence[View]) -> list[str]:
    poses = [np.eye(len(sheet.outcome.matrix)), sheet.outcome.matrix]
    before, after = overlay.overlays(sheet.fixed.image, sheet.moving.image, poses, shown, sheet.marks)
    followed = f"Aligned to the {sheet.outcome.named(align)}. " if (align := sheet.outcome.align) else ""
    second = small(f"{followed}Each view is {shown[0].width:.0f} mm wide.") + _lines(sheet.marks.legend.items())
    return [
        "<h2>Overlays</h2>" + _row("Before", shown, before, small(_BEFORE)),
        _row("After", shown, after, second),
    ]


def _row(title: str, shown: Sequence[View], pictures: Sequence[Picture.Image], aside: str) -> str:
    figures = ""
    for view, picture in zip(shown, pictures, strict=True):
        png = io.BytesIO()
        picture.save(png, "PNG", compress_level=1)
        source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
        figures += f'<figure><img alt="{title}, {view.name}" src="{source}">{tag("figcaption", view.caption)}</figure>'
    return f'<div class="views">{figures}<aside>{tag("h3", title)}{aside}</aside></div>'


def _lines(legend: Iterable[tuple[str, str]]) -> str:
    return _key(
        (f"{paint} content-box; border: solid #000; border-width: .3em 1px; height: .2em", words)
        for paint, words in legend
    )


def _scale() -> str:
    ranges = [*(f"{low} to {high} mm" for low, high in itertools.pairwise(BANDS)), f"over {max(BANDS)} mm"]
    return _key([*zip(BANDS.values(), ranges, strict=True), (_HATCHED, "not measured")], "scale")


def _key(legend: Iterable[tuple[str, str]], style: str = "") -> str:
    entries = "".join(f'<span><i style="background: {paint}"></i>{words}</span>' for paint, words in legend)
    return f'<p class="key small {style}">{entries}</p>'
