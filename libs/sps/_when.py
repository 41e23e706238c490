"""`sps.when`"""

from collections.abc import Sequence
from datetime import datetime
from os import PathLike
from pathlib import Path

from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time

from sps._api import Plan
from sps._arguments import File, Model, model_of, path_of, sources_of, time_text
from sps_analysis.when import table
from sps_analysis.when.per_source import per_source as by_source
from sps_app.when.question import Question, model_for, read_window
from sps_app.when.sources import SOURCES_LAYOUT, Sources, moving_source, table_sources
from sps_common.errors import InputError
from sps_common.files.formats.astropy_tables import from_memory
from sps_common.files.formats.stated import honoured
from sps_common.files.positions.skycoords import is_coordinate


def when(
    sources: SkyCoord | Table | File,
    *plans: Plan | File,
    names: str | Sequence[str] | None = None,
    body: str | None = None,
    orbit: File | None = None,
    config: Model | None = None,
    start: str | datetime | Time | None = None,
    end: str | datetime | Time | None = None,
    per_source: bool = False,
    forecast: bool | None = None,
) -> Table:
    """When sources are observed, and at which wavelengths, as `sps when` writes it.

    `sources` is one position or many, a table of them, or the file of a moving target's ephemeris.
    With no plans, files or folders, the answer is from the target list. `meta["missing"]` has the
    channels that each source lacks, by survey. `start`, `end`, `per_source` and `forecast` are the
    command's `--from`, `--to`, `--per-source` and `--forecast`.
    """
    asked = _sources(sources, [names] if isinstance(names, str) else names, body)
    own = next((one.config for one in plans if isinstance(one, Plan)), None)
    given = sources_of(plans, may_be_none=True)
    files = [one for one in given if isinstance(one, Path)]
    model = model_of(config, own or model_for(files, None))
    window = read_window(time_text(start), time_text(end), ("`start`", "`end`"))
    question = Question(asked, given, model, None, path_of(orbit or None), None, window, forecast)
    parts, missing, notes = [], dict[str, dict[str, list[int]]](), dict[str, None]()
    for whole in question.answers():
        answer = whole.within(window.from_s, window.to_s)
        if per_source:
            parts.append(table.source_columns(whole, by_source(whole, window, question.has_flown)))
        else:
            parts.append(table.row_columns(answer))
            missing |= table.missing_by_name(answer)
        notes |= dict.fromkeys(answer.notes)
    found = table.described_table(parts, answer)
    found.meta.update({} if per_source else {"missing": missing}, notes=list(notes))
    return found


def _sources(
    given: SkyCoord | Table | File, names: Sequence[str] | None, body: str | None
) -> Sources:
    if isinstance(given, str | PathLike):
        return moving_source(Path(given), body, None if names is None else str(names[0]))
    if isinstance(given, Table):
        return table_sources(honoured(from_memory(given, "the table", [SOURCES_LAYOUT])), names)
    if not is_coordinate(given):
        kind = type(given).__name__
        raise InputError(f"give a SkyCoord, an astropy Table or an ephemeris file, not a {kind}")
    layout, places = (
        SOURCES_LAYOUT._replace(keeps_all=False),
        Table({"coord": SkyCoord(given).ravel()}),
    )
    read = honoured(from_memory(places, "the SkyCoord", [layout]))
    if not (read.is_filled("ra") & read.is_filled("dec")).all():
        raise InputError("some of the positions are masked or not finite; leave those rows out")
    return table_sources(read, names)
