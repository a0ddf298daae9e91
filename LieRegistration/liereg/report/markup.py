"""What the pages share: their frame, their style and small pieces of markup. Text is escaped here."""

import datetime
from collections.abc import Iterable, Mapping
from html import escape

from ..assessment.measurement import BONES, TARGET
from ..io.output import atomic_write
from ..io.scan import PathLike
from ..treatment.wording import number
from ..version import __version__

LEFT_OUT = "Names, dates and other patient identifiers are left out. Only watched structures keep their names."
_DISCLAIMER = "LieRegistration is not a certified medical device. Check the match by eye before acting on it."
_STYLE = """
@page { margin: 11mm 12mm 13mm; @bottom-right { content: "Page " counter(page) " of " counter(pages);
  font: 7pt system-ui, sans-serif; color: #535c6b } }
html { font: 14px/1.35 system-ui, sans-serif; color: #1c2330; background: #fff;
  -webkit-print-color-adjust: exact; print-color-adjust: exact }
body { max-width: 72em; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
header { display: flex; flex-wrap: wrap; justify-content: space-between; align-items: baseline; margin-bottom: .5em }
h1 { font-size: 1.7em; margin: 0 } h2 { font-size: 1.15em; margin: 1em 0 .4em; border-bottom: 1px solid #ccd2dc }
h3 { font-size: 1em; margin: 0 0 .2em } h2, h3 { break-after: avoid } p, ul { margin: .3em 0 }
ul { padding-left: 1.3em } figure { margin: 0 } tr, figure, footer { break-inside: avoid }
table { border-collapse: collapse } th, td { text-align: left; vertical-align: top; padding: .08em 1em .08em 0 }
.small, figcaption { color: #535c6b; font-size: .88em } .over { color: #b3261e; font-weight: bold }
.pairs { display: flex; flex-wrap: wrap; gap: 0 1.4em; font-size: .92em; overflow-wrap: anywhere }
.label, .facts th { font-weight: normal; color: #535c6b } .facts td { overflow-wrap: anywhere }
.numbers { width: 100%; font-variant-numeric: tabular-nums } .numbers tr { border-bottom: 1px solid #e3e7ee }
.numbers th, .numbers td { text-align: right; padding: .15em .5em } .numbers .text,
.numbers tr > :first-child { text-align: left }
.verdict { padding: .5em .9em; border-left: 6px solid var(--ink, #535c6b); background: var(--wash, #eef0f4) }
.verdict > b { font-size: 1.2em } .good { --ink: #1e7a3c; --wash: #e8f5ec } .check { --ink: #a35f00; --wash: #fff3dc }
.failed, .error { --ink: #b3261e; --wash: #fdeceb }
i { display: inline-block; width: 1.5em; height: .85em; margin-right: .4em; vertical-align: -.08em }
.sign { display: grid; grid-template-columns: 2fr 2fr 1fr; column-gap: 1.5em }
.sign div { border-bottom: 1px solid #535c6b; padding-top: 1.5em } .sign :first-child { grid-column: 1 / -1 }
@media print { html { font-size: 8.5pt } body { max-width: none; margin: 0; padding: 0 } }
"""


def write_page(path: PathLike, title: str, style: str, parts: Iterable[str]) -> None:
    """One file that loads nothing and runs nothing, with room to sign at its end."""
    made = f"LieRegistration {__version__}, {datetime.datetime.now().astimezone():%Y-%m-%d %H:%M %z}"
    lines = "".join(f"<div>{word}</div>" for word in ("Comments", "Reviewed by", "Signature", "Date"))
    page = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width"><meta http-equiv="Content-Security-Policy"',
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">",
        f"<title>{escape(title)}</title><style>{_STYLE}{style}</style></head><body>",
        f'<header><h1>{escape(title)}</h1><span class="small">{made}</span></header>',
        *parts,
        f'<footer><h2>Review</h2><div class="sign">{lines}</div>{small(_DISCLAIMER)}</footer></body></html>\n',
    ]
    with atomic_write(path) as draft:
        draft.write_text("\n".join(page), encoding="utf-8", errors="replace")


def tag(name: str, text: object, style: str = "") -> str:
    return f"<{name}{f' class={style!r}' if style else ''}>{escape(str(text))}</{name}>"


def small(sentence: str) -> str:
    return tag("p", sentence, "small")


def figure(value: float | None, tolerance: float | None = None) -> str:
    """A table's cell, red if it is over the tolerance."""
    is_over = value is not None and tolerance is not None and abs(value) > tolerance
    return tag("td", "·" if value is None else number(value, 1), "over" if is_over else "")


def label(structure: str) -> str:
    """A watched structure keeps its name as it was given."""
    return structure.capitalize() if structure in (TARGET, BONES) else structure


def swatch(paint: str) -> str:
    return f'<i style="background: {paint}"></i>'


def line(paint: str) -> str:
    """The paint for a swatch that shows a line on black."""
    return f"{paint} content-box; border: solid #000; border-width: .3em 1px; height: .2em"


def bullets(sentences: Iterable[str]) -> str:
    return "<ul>" + "".join(tag("li", sentence) for sentence in sentences) + "</ul>"


def pairs(values: Mapping[str, str]) -> str:
    """Labels with their values, run together to save room."""
    entries = (f"<span>{tag('span', name, 'label')} {escape(str(value))}</span>" for name, value in values.items())
    return f'<p class="pairs">{" ".join(entries)}</p>'


def table(style: str, rows: Iterable[Iterable[str]], heads: Iterable[Iterable[str]] = ()) -> str:
    """From cells that are markup already. The rows of `heads` repeat on each printed page."""
    head, body = ("\n".join(f"<tr>{''.join(row)}</tr>" for row in part) for part in (heads, rows))
    return f'<table class="{style}"><thead>{head}</thead><tbody>{body}</tbody></table>'
