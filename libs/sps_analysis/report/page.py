"""A page as plain values, and its HTML. All text is escaped here, and only here."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jinja2

from sps_analysis.config_changes import changes, in_detail, setting_text
from sps_analysis.special_text import status_text, tally_text
from sps_common.astro.timescale import format_time
from sps_common.files.text import printable, replacing
from sps_common.model.config import Added, Config
from sps_common.model.jobs import Notice
from sps_common.model.notices import gravest_first
from sps_common.model.special import SpecialStatus
from sps_common.model.strictness import Loosened
from sps_common.model.versions import DEFAULTS

_MOST_ROWS = 200

Tone = Literal["good", "bad", "open"]
# Gives the result of each job, however it shares them out.
RunAll = Callable[[list[Callable[[], Any]]], list[Any]]


class Card(NamedTuple):
    """One headline figure at the top of a page."""

    label: str
    value: str
    note: str


@dataclass(frozen=True)
class Picture:
    """A picture on a page, as SVG or PNG bytes. `description` stands in where it cannot be seen."""

    data: bytes
    description: str
    caption: str

    @property
    def uri(self) -> str:
        kind = "png" if self.data.startswith(b"\x89PNG") else "svg+xml"
        return f"data:image/{kind};base64,{base64.b64encode(self.data).decode()}"


@dataclass(frozen=True)
class TextTable:
    """A table on a page. The first row is the heading; `align` has a `<` or `>` for each column."""

    rows: Sequence[Sequence[str]]
    align: str
    caption: str = ""


@dataclass(frozen=True)
class Page:
    """The content of a report, as plain values.

    `sections` maps a heading to what stands under it. An empty section is left out. `loosened` and
    `notes` stand beside the status.
    """

    title: str
    subtitle: str
    tone: Tone
    status: str
    conclusion: str
    cards: Sequence[Card]
    sections: dict[str, Sequence[Picture | TextTable | str]]
    loosened: Sequence[Loosened]
    notes: Sequence[str] = ()

    @property
    def headline(self) -> str:
        return f"{self.status}, under loosened limits" if self.loosened else self.status


def in_turn(jobs: list[Callable[[], Any]]) -> list[Any]:
    """The `RunAll` that does one job after another."""
    return [job() for job in jobs]


def utc_text(utc: str) -> str:
    return utc[:19].replace("T", " ")


def notice_table(notices: Sequence[Notice]) -> list[TextTable]:
    rows = [
        (utc_text(format_time(one.time_s)), str(one.severity), one.message)
        for one in gravest_first(notices)
    ]
    return [TextTable([("When", "Severity", "Notice"), *rows], "<<<")] if rows else []


def special_table(statuses: Sequence[SpecialStatus]) -> list[TextTable]:
    """Those with a cause come first, so that a shortened table never hides them."""
    rows = [
        (one.name, one.id, status_text(one))
        for one in sorted(statuses, key=lambda one: not one.cause)
    ]
    heading = ("Name", "Id", "Status")
    return [TextTable([heading, *rows], "<<<", tally_text(statuses))] if rows else []


def model_section(config: Config) -> list[TextTable | str]:
    """The settings that differ from the defaults. Each added cone or field has a row."""
    rows = [
        (key, text, setting_text(usual))
        for change in changes(config, DEFAULTS[config.version])
        for key, value, usual in in_detail(change)
        for text in map(setting_text, value if _is_added_rows(value) else [value])
    ]
    which = [] if config.version > 1 else ["This is the idealised model of config version 1."]
    if not rows:
        return [*which, "Every setting of the model has its default value."]
    return [*which, TextTable([("Changed setting", "Value", "Default"), *rows], "<<<")]


def _is_added_rows(value: object) -> bool:
    return isinstance(value, tuple) and all(isinstance(one, Added) for one in value) and bool(value)


def templates(*packages: str) -> jinja2.Environment:
    """The reports' templates and those of `packages`. Every value in them is shown as text."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(list(map(jinja2.PackageLoader, (*packages, __package__)))),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        # Only the templates' own macros give a value that is HTML already.
        finalize=lambda value: value if hasattr(value, "__html__") else printable(str(value)),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"most_rows": _MOST_ROWS, "version": version("spherex-sps")}
    return environment


@cache
def page_template() -> jinja2.Template:
    """The template of every report, with all that it includes compiled."""
    environment = templates()
    for name in environment.list_templates():
        environment.get_template(name)
    return environment.get_template("page.html")


def write_page(path: Path, page: Page) -> None:
    html = page_template().render(page=page)
    with replacing(path) as file:
        file.write(html)
