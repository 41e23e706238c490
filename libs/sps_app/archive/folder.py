"""A folder that holds a copy of the archive: its pages, their record, and the list that they give.

A page is written under the name of its digest before the record names it, so a sync that is killed
leaves a record whose pages are whole.
"""

import csv
import gzip
import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import StringIO
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from sps_app.archive.obscore import Span, Totals
from sps_app.archive.rows import Row, listed
from sps_common.errors import InputError
from sps_common.files.observations import LIST_LAYOUT
from sps_common.files.tables import Table
from sps_common.files.text import read_bytes, replacing
from sps_common.plans.names import ARCHIVE_FILE, LIST_FILE, PAGES_FOLDER

VERSION = 1
_PAGE_NAME = re.compile(r"[0-9a-f]{32}\.json\.gz")
_LEFT_BY_A_KILL = re.compile(rf"\.(?:{ARCHIVE_FILE}|{LIST_FILE}|{_PAGE_NAME.pattern})\.\d+\.part")
_FIRST_COLUMNS = "obs_id", "start_utc", "kind", "survey", "target", "lon_deg", "lat_deg", "pa_deg"
_BATCH_ROWS = 20_000


class Content(Struct, frozen=True):
    """A row for each exposure of a page. The `withdrawn` ones are no longer in the archive."""

    rows: Sequence[Row] = ()
    withdrawn: Sequence[Row] = ()


class Page(Struct, frozen=True):
    """A span of the archive as it was last fetched, with the service's totals for it then.

    `skipped` counts its rows that are no exposure, and `unread` says why others were left out.
    """

    span: Span
    totals: Totals
    digest: Annotated[str, Meta(pattern="^[0-9a-f]{32}$")]
    skipped: int = 0
    unread: tuple[str, ...] = ()


class Record(Struct, frozen=True, kw_only=True):
    """The content of archive.json. `exposures` counts those of the last sync that finished."""

    version: int = VERSION
    url: str
    table: str
    exposures: int = 0
    pages: tuple[Page, ...] = ()


class _Versioned(Struct):
    version: int


def read_record(folder: Path) -> Record | None:
    """The folder's record, or `None` if it is empty. Any other folder is an `InputError`."""
    if not (file := folder / ARCHIVE_FILE).exists():
        if any(not one.name.startswith((".", "lost+found")) for one in folder.iterdir()):
            raise InputError("this holds other files, and no sync; give a new folder", folder)
        return None
    try:
        if msgspec.json.decode(data := read_bytes(file), type=_Versioned).version > VERSION:
            raise InputError("written by a newer version of SPS; sync to a new folder", file)
        return msgspec.json.decode(data, type=Record)
    except msgspec.DecodeError as error:
        raise InputError(f"damaged ({error}); sync to a new folder", file) from None


class ArchiveFolder:
    """A copy of the archive on disk. The caller holds the folder's lock."""

    def __init__(self, path: Path, record: Record) -> None:
        self.path, self.record = path, record

    def content(self, page: Page) -> Content | None:
        """A page's rows, or `None` if its file is lost or damaged."""
        data = self._bytes_of(page)
        return msgspec.json.decode(gzip.decompress(data), type=Content) if data else None

    def is_whole(self, page: Page) -> bool:
        return self._bytes_of(page) is not None

    def keep(self, page: Page, content: Content) -> None:
        """Store a page, in place of the one with its span if there is one."""
        data = gzip.compress(msgspec.json.encode(content), 6, mtime=0)
        page = replace(page, digest=_digest(data))
        if not (
            self.path / ARCHIVE_FILE
        ).exists():  # or a kill would leave a folder that is refused
            self._save(self.record)
        with replacing(self._file(page)) as file:
            file.buffer.write(data)
        pages = {one.span: one for one in (*self.record.pages, page)}
        self._save(replace(self.record, pages=tuple(pages[span] for span in sorted(pages))))

    def prune(self) -> int:
        """Drop the withdrawn exposures, and count those that no other page lists."""
        dropped = set[str]()
        for page, content in zip(self.record.pages, self._contents(), strict=True):
            if content.withdrawn:
                dropped.update(row.obs_id for row in content.withdrawn)
                self.keep(page, Content(content.rows))
        return len(dropped.difference(row.obs_id for _, _, row in self._every_row()))

    def exposures(self) -> tuple[Table | None, int]:
        """The list of exposures if there are any, and how many of them are withdrawn.

        Reprocessing may move an exposure to another page, where its newest release then counts.
        """
        best: dict[str, tuple[bool, str, int]] = {}
        for number, is_listed, row in self._every_row():
            rank = is_listed, row.obs_release_date, -number
            best[row.obs_id] = max(rank, best.get(row.obs_id, rank))
        parts = (
            [row for row in (*one.rows, *one.withdrawn) if best[row.obs_id][2] == -number]
            for number, one in enumerate(self._contents())
        )
        withdrawn = sum(not rank[0] for rank in best.values())
        return listed(parts, self.record.table) if best else None, withdrawn

    def finish(self, exposures: Table) -> None:
        """Write the list, and delete the files that the record no longer names."""
        with replacing(self.path / LIST_FILE) as file:
            file.writelines(list_text(exposures))
        self._save(replace(self.record, exposures=len(exposures)))
        named = set(map(self._file, self.record.pages))
        for one in (*self.path.iterdir(), *(self.path / PAGES_FOLDER).iterdir()):
            is_page = _PAGE_NAME.fullmatch(one.name) and one.parent != self.path
            if (is_page and one not in named) or _LEFT_BY_A_KILL.fullmatch(one.name):
                one.unlink()

    def _every_row(self) -> Iterator[tuple[int, bool, Row]]:
        for number, content in enumerate(self._contents()):
            yield from ((number, True, row) for row in content.rows)
            yield from ((number, False, row) for row in content.withdrawn)

    def _contents(self) -> Iterator[Content]:
        for page in self.record.pages:
            if (content := self.content(page)) is None:
                raise InputError("changed during the sync; run it again", self._file(page))
            yield content

    def _bytes_of(self, page: Page) -> bytes | None:
        with suppress(InputError):
            return data if _digest(data := read_bytes(self._file(page))) == page.digest else None
        return None

    def _file(self, page: Page) -> Path:
        return self.path / PAGES_FOLDER / f"{page.digest}.json.gz"

    def _save(self, record: Record) -> None:
        with replacing(self.path / ARCHIVE_FILE) as file:
            file.buffer.write(msgspec.json.format(msgspec.json.encode(record), indent=1))
        self.record = record


def list_text(exposures: Table) -> Iterator[str]:
    """An observations.csv, in pieces. It reads back as the table, under any config."""
    fixed = {"status": "good", "origin": "flown"}
    others = (name for name in LIST_LAYOUT.optional if name in exposures)
    names = list(dict.fromkeys([*_FIRST_COLUMNS, *fixed, *others]))
    yield ",".join(names) + "\n"
    for first in range(0, len(exposures), _BATCH_ROWS):
        rows = slice(first, min(first + _BATCH_ROWS, len(exposures)))
        cells = {name: [text] * (rows.stop - first) for name, text in fixed.items()}
        cells |= {name: one[rows].tolist() for name, one in exposures.columns.items()}
        writer = csv.writer(text := StringIO(), lineterminator="\n")
        writer.writerows(zip(*(cells[name] for name in names), strict=True))
        yield text.getvalue()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
