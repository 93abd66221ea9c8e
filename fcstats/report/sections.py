"""A page is a list of sections, and a section a list of blocks. One template draws them all."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from fcstats._messages import name_some
from fcstats.report import methods
from fcstats.report.matrices import page_data
from fcstats.results.saved.atomic import write_atomically
from fcstats.results.saved.sidecar import versions


@dataclass(frozen=True)
class Block:
    macro: str  # of blocks.html.jinja
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: list[Block] = field(default_factory=list)  # without any, it is left out


def block(macro: str, **arguments: Any) -> Block:
    return Block(macro, arguments)


def heading(text: str) -> Block:
    return block("heading", text=text)


def paragraph(text: str, label: str = "", style: str = "") -> Block:
    """`style` may be "quiet", "question", or "loss" for what must be read before all else."""
    return block("paragraph", text=text, label=label, style=style)


def items(lines: Iterable[tuple[str, str]]) -> Block:
    """Each line has a label and a text."""
    return block("items", lines=list(lines))


def table(
    rows: pd.DataFrame | Sequence[Mapping[str, Any]],
    headings: Mapping[str, str],
    max_rows: int | None = None,
    rest: str = "",
    searchable: bool = False,
    n_rows: int | None = None,
) -> Block:
    """The rows hold raw values. `rest` says where any rows past `max_rows` can be found.

    A row's "style" marks it as failed, declined or doubtful, and its "tip" shows under the pointer.
    """
    frame = pd.DataFrame(rows, columns=None if len(rows) else list(headings))
    shown = frame.head(max_rows or len(frame))
    note, n_rows = "", n_rows or len(frame)
    if len(shown) < n_rows:
        note = f"These are the first {len(shown):,} of {n_rows:,} rows. {rest}"
    columns = frame.reindex(columns=list(headings))
    numeric = [name for name in headings if pd.api.types.is_numeric_dtype(columns[name])]
    cells = shown.reindex(columns=[*headings, "style", "tip"]).astype(object)
    return block(
        "table",
        rows=cells.where(cells.notna(), "").to_dict("records"),
        headings=headings,
        numeric=numeric,
        note=note,
        searchable=searchable,
    )


def write_page(
    out: Path, title: str, lead: list[Block], sections: list[Section], text: str
) -> Path:
    """`lead` stands above the sections, and the methods paragraph `text` below them."""
    now, sections = datetime.now(), [section for section in sections if section.blocks]
    panels = [x for section in sections for x in section.blocks if x.macro == "panels"]
    page = _template().render(
        title=title,
        lead=lead,
        sections=sections,
        matrices=page_data([panel[0] for x in panels for panel in x.arguments["panels"]]),
        methods=text,
        references=methods.references(text),
        now=now,
        versions=versions(),
    )
    path = _reserved(out, f"report_{now:%Y%m%d-%H%M%S}")
    try:
        write_atomically({path: page.encode(errors="backslashreplace")})
    except OSError:
        path.unlink()
        raise
    return path


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fcstats.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(figure=_figure, some=name_some)
    return environment.get_template("page.html.jinja")


def _reserved(out: Path, stem: str) -> Path:
    """Take the first free name. Another command may have taken one in this same second."""
    out.mkdir(parents=True, exist_ok=True)
    path, number = out / f"{stem}.html", 0
    while True:
        try:
            path.touch(exist_ok=False)
            return path
        except FileExistsError:
            number += 1
            path = out / f"{stem}_{number}.html"


def _figure(value: Any) -> Any:
    """Write a number to three digits, or in full if it is larger. Text stays as it is."""
    if not isinstance(value, Real):
        return value
    return f"{value:,.0f}" if abs(float(value)) >= 100 else f"{value:.3g}"
