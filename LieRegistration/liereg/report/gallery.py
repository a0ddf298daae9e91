"""A report's rows of pictures, each with its explanation beside it."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import replace
from html import escape

from PIL import Image as Picture

from ..images.region import Box
from ..inputs import as_checkpoint
from ..parallel import together
from ..registration import motion_map
from . import overlay
from .close_view import close_views
from .marks import ISOCENTRE_COLOUR, REGION_COLOUR, Contour
from .markup import label, line, small, swatch, tag
from .motion import SCALE, motion_pictures
from .planes import View
from .sheet import Sheet

STYLE = """
html { --side: 255px }
.views { display: grid; grid-template-columns: repeat(3, minmax(0, var(--side))) minmax(11em, 1fr); gap: 0 3px;
  margin-top: .35em; break-inside: avoid } .views img { width: 100%; display: block }
.views aside { padding-left: .7em } .views aside p { margin: 0 0 .3em }
.key { display: flex; flex-wrap: wrap; gap: 0 1em } .key span { white-space: nowrap }
.scale { display: block; columns: 8.5em; column-gap: .3em } .scale span { display: block }
@media screen and (max-width: 45em) { .views { grid-template-columns: repeat(3, 1fr) }
  .views aside { grid-column: 1 / -1; order: -1; padding: 0 } }
"""
_BEFORE = (
    "As the scans' own coordinates place them. The fixed scan is magenta and the moving one green: grey where they "
    "agree, and a coloured fringe where they do not."
)
_DASHED = "repeating-linear-gradient(90deg, {} 0 3px, #000 3px 5px)"
_OF_MOTION = ("soft_tissue_moved", "region_centre_moved", "region_parts_moved")


def rows(sheet: Sheet) -> list[str]:
    shown = overlay.views(sheet.fixed.image, sheet.moving.image, sheet.outcome.matrix, sheet.focus)
    close, wide = together(lambda: _close_rows(sheet), lambda: _motion_rows(sheet, shown) + _overlay_rows(sheet, shown))
    as_checkpoint(sheet.cancel)()
    return close + wide


def _close_rows(sheet: Sheet) -> list[str]:
    """Two for each structure."""
    found = []
    for contour in sheet.marks.contours:
        as_checkpoint(sheet.cancel)()
        marks = replace(sheet.marks, contours=[contour])
        planned, seen = close_views(sheet.fixed.image, sheet.moving.image, sheet.outcome.matrix, marks)
        name, is_found = label(contour.structure.name), contour.structure.offset is not None
        first = small(f"{planned.window} {planned.views[0].width:.0f} mm wide.") + _legend(sheet, [contour])
        second = small(f"Through {'where it lies' if is_found else 'its planned place'}. {seen.window}")
        found += [_row(f"{name}: fixed scan", planned.views, planned.pictures, first)]
        found += [_row(f"{name}: moving scan", seen.views, seen.pictures, second + _legend(sheet, [contour], is_found))]
    return found


def _motion_rows(sheet: Sheet, shown: Sequence[View]) -> list[str]:
    """Only where a structure was given, or there is a finding about motion."""
    result = sheet.outcome.judged
    is_wanted = result and (sheet.marks.contours or any(each.code in _OF_MOTION for each in result.findings))
    if not (result and is_wanted and sheet.with_motion) or sheet.outcome.verdict == "failed":
        return []
    pose = sheet.outcome.poses["anatomy"]
    pose = result.matrix if pose is None else pose
    distances = motion_map(sheet.fixed.image, sheet.moving.image, pose, cancel=sheet.cancel).distances
    pictures = motion_pictures(sheet.fixed.image, distances, shown, sheet.marks)
    words = f"How far tissue lies from its planned place, after the match of the {sheet.outcome.named('anatomy')}."
    return [_row("Motion map", shown, pictures, small(words) + _key(SCALE, "scale"))]


def _overlay_rows(sheet: Sheet, shown: Sequence[View]) -> list[str]:
    before, after = overlay.overlays(sheet.fixed.image, sheet.moving.image, sheet.outcome.matrix, shown, sheet.marks)
    followed = f"Aligned to the {sheet.outcome.named(align)}. " if (align := sheet.outcome.align) else ""
    second = small(f"{followed}Each view is {shown[0].width:.0f} mm wide.")
    second += _legend(sheet, sheet.marks.contours, with_today=True)
    return ["<h2>Overlays</h2>" + _row("Before", shown, before, small(_BEFORE)), _row("After", shown, after, second)]


def _row(title: str, shown: Sequence[View], pictures: Sequence[Picture.Image], aside: str) -> str:
    figures = ""
    for view, picture in zip(shown, pictures, strict=True):
        png = io.BytesIO()
        picture.save(png, "PNG", compress_level=1)
        source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
        figures += f'<figure><img alt="{escape(title)}, {view.name}" src="{source}">'
        figures += f"{tag('figcaption', view.caption)}</figure>"
    return f'<div class="views">{figures}<aside>{tag("h3", title)}{aside}</aside></div>'


def _legend(sheet: Sheet, contours: Sequence[Contour], with_today: bool = False) -> str:
    entries = [(line(contour.colour), label(contour.structure.name)) for contour in contours]
    if contours:
        colour = contours[0].colour if len(contours) == 1 else "#ccc"
        entries = [*(entries if len(contours) > 1 else ()), (line(_DASHED.format(colour)), "As planned")]
        entries += [(line(colour), "As it lies today")] if with_today else []
    entries += [] if sheet.marks.isocentre is None else [(line(ISOCENTRE_COLOUR), "Plan isocentre, projected")]
    region = "Clipbox" if isinstance(sheet.outcome.protocol.region, Box) else "Region"
    return _key([*entries, *([(line(REGION_COLOUR), region)] if sheet.marks.region else ())])


def _key(legend: Iterable[tuple[str, str]], style: str = "") -> str:
    entries = "".join(f"<span>{swatch(paint)}{escape(words)}</span>" for paint, words in legend)
    return f'<p class="key small {style}">{entries}</p>'
