"""The archive's rows, of which one is kept for each exposure, and the list that they give."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from sps_common.errors import InputError
from sps_common.files.archive import ARCHIVE_LAYOUT, exposure_list, is_no_exposure
from sps_common.files.columns import read_obs_ids
from sps_common.files.observations import LIST_LAYOUT
from sps_common.files.tables import Table
from sps_common.files.text import collected_warnings, quoted

MOST_UNREAD = 60  # rows of one page


class Row(NamedTuple):
    """One detector's image, in the archive's columns and words. A column that it lacks is empty."""

    obs_id: str = ""
    t_min: str = ""
    target_name: str = ""
    s_region: str = ""
    energy_bandpassname: str = ""
    s_ra: str = ""
    s_dec: str = ""
    obs_release_date: str = ""
    dataproduct_type: str = ""
    t_max: str = ""


class Chosen(NamedTuple):
    """A row for each exposure, how many rows were no exposure, and why others could not be read."""

    rows: list[Row]
    skipped: int
    unread: list[str]


def chosen(rows: Sequence[Row]) -> Chosen:
    """For each exposure, the row of its newest release and lowest band that can be read.

    One bad row must not stop every later sync, but many are an `InputError`.
    """
    images = list(compress(rows, ~is_no_exposure(_table(rows, "", []))))
    skipped, unread = len(rows) - len(images), list[str]()
    images.sort(key=lambda one: (not one.s_region, one.energy_bandpassname, one))
    images.sort(key=lambda one: one.obs_release_date, reverse=True)
    while firsts := list({one.obs_id: one for one in reversed(images)}.values()):
        try:
            with collected_warnings():  # the whole list gives them again
                read_obs_ids(listed([firsts], ""), "obs_id")
            break
        except InputError as error:
            if not error.line or len(unread) == MOST_UNREAD:
                cause = f"over {len(unread)} rows cannot be read: {error.cause}"
                raise InputError(cause) from None
            images.remove(bad := firsts[error.line - 1])
            unread.append(f"{quoted(bad.obs_id)}: {error.cause}")
    return Chosen(sorted(firsts, key=lambda one: (one.t_min, one.obs_id)), skipped, unread)


@dataclass(frozen=True)
class _Part(Table):
    """Rows that have no line in any file, and so are named by their ids in a warning."""

    ids: Sequence[str] = ()

    def place(self, line: int) -> str:
        return f"first {quoted(self.ids[line - 1])}"


def listed(parts: Iterable[Sequence[Row]], source: str) -> Table:
    """The list of exposures that importing these rows as a file would give."""
    ids = list[str]()
    return exposure_list((_table(rows, source, ids) for rows in parts if rows), LIST_LAYOUT)


def _table(rows: Sequence[Row], source: str, ids: list[str]) -> Table:
    """The rows as a part of a table whose earlier rows have `ids`, which gets theirs too."""
    lines = len(ids) + 1 + np.arange(len(rows))
    ids.extend(one.obs_id for one in rows)
    cells = {n: np.array([getattr(one, n) for one in rows], StringDType()) for n in Row._fields}
    return _Part(source, ARCHIVE_LAYOUT, lines, cells, ids=ids)
