"""Bringing a folder, and a deployment's coverage, up to date with the mission's archive."""

import hashlib
import os
import re
from contextlib import closing
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from msgspec import Struct
from msgspec.structs import replace

from sps_app.archive.fetching import Meter, fetch_changes
from sps_app.archive.folder import ArchiveFolder, Record, read_record
from sps_app.archive.obscore import ObsCore
from sps_app.archive.reporting import report_archive, stretches
from sps_app.archive.tap import ArchiveError, Patience, Tap
from sps_app.client.opening import Address
from sps_app.coverage_import import ModelFiles
from sps_app.operations.coverage import Changed, may_command
from sps_app.sender import ME, Sender
from sps_app.simulation.out_folder import claimed
from sps_app.stack.local import Say
from sps_common.errors import ArgumentError
from sps_common.files.tables import Table
from sps_common.files.text import collected_warnings, quoted, read_text, warn
from sps_common.files.wording import counted, to_second

IRSA_URL, IRSA_TABLE = "https://irsa.ipac.caltech.edu/TAP", "spherex.obscore"
STATE_SUBFOLDER = "archive"
_TABLE_NAME = re.compile(r'(?:[A-Za-z]\w*|"[^"]+")(?:\.(?:[A-Za-z]\w*|"[^"]+")){0,2}', re.ASCII)


class SyncOptions(NamedTuple):
    """The choices of one sync. The service is by default the folder's own, or else IRSA's.

    `prune` drops the exposures that the archive no longer lists, and `refetch` fetches every page.
    """

    url: str | None = None
    table: str | None = None
    page_days: float = 7.0
    patience: Patience = Patience()
    use_jobs: bool = True
    prune: bool = False
    refetch: bool = False

    def checked(self) -> "SyncOptions":
        if self.table is not None and not _TABLE_NAME.fullmatch(self.table):
            raise ArgumentError(f"`table` {quoted(self.table)} is no name such as {IRSA_TABLE}")
        if not 0.01 <= self.page_days <= 31:
            raise ArgumentError("`page_days` must be from 0.01 to 31")
        if not 0 < self.patience.timeout_s <= 86_400:
            raise ArgumentError("`timeout_s` must be above 0 and at most 86400")
        return self if self.url is None else self._replace(url=_base_url(self.url))


class Synced(Struct, frozen=True, kw_only=True):
    """The result of a sync: what the folder now holds, and what it took to get there.

    `added` is the change in `exposures` since the last sync that finished. `withdrawn` of them are
    no longer in the archive, and `pruned` others were dropped for that. Nothing is known of `gaps`.
    """

    folder: str
    url: str
    table: str
    exposures: int
    added: int
    first_utc: str
    last_utc: str
    gaps: list[tuple[str, str]]
    withdrawn: int
    pruned: int
    skipped_rows: int
    unread_rows: int
    new_pages: int
    changed_pages: int
    fetched_rows: int
    overflows: int
    retries: int
    asynchronous: bool
    warnings: tuple[str, ...] = ()


def sync_archive(
    folder: Path | None,
    kept: Address | None,
    given: SyncOptions,
    meter: Meter,
    say: Say,
    model: ModelFiles = ModelFiles(),  # noqa: B008
    sender: Sender = ME,
) -> tuple[Synced, Changed | None]:
    """Sync a folder, and report all of it to the deployment at `kept`, if there is one.

    A deployment needs no `folder`: see `default_folder`.
    """
    given = given.checked()
    if kept:  # so that a wrong address or name is told before a long download
        _ = sender.reported, model.config and read_text(model.config)
        kept.run(may_command, may_be_new=True)
    folder = folder or default_folder(kept, given)
    with claimed(folder):
        with collected_warnings() as said:
            synced, exposures = _sync_folder(_opened(folder, given), given, meter, say)
        name = f"{synced.table} at {synced.url}"
        report = partial(report_archive, exposures=exposures, name=name, model=model, sender=sender)
        for message in said:
            warn(message)
        return replace(synced, warnings=tuple(said)), kept.run(report) if kept else None


def default_folder(kept: Address | None, given: SyncOptions) -> Path:
    """A folder in the state folder or, for a server, one for the service in the user's cache."""
    if kept is None:
        raise ArgumentError("name a folder, or give `state` or `server`")
    if kept.state:
        return kept.state / STATE_SUBFOLDER
    service = f"{given.url or IRSA_URL} {given.table or IRSA_TABLE}".encode()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "sps" / "archive" / hashlib.sha256(service).hexdigest()[:16]


def _base_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_plain = parts.port != 0 and not (parts.query or parts.fragment or re.search(r"\s", url))
    except ValueError:
        raise ArgumentError(f"`url` is no address such as {IRSA_URL}") from None
    if "@" in parts.netloc:
        raise ArgumentError("`url` must hold no password, since it is stored; use ~/.netrc")
    if not (is_plain and parts.scheme in ("http", "https") and parts.hostname):
        raise ArgumentError(f"`url` {quoted(url)} is no address such as {IRSA_URL}")
    return parts._replace(path=re.sub(r"(/a?sync)?/*$", "", parts.path)).geturl()


def _opened(path: Path, given: SyncOptions) -> ArchiveFolder:
    held = read_record(path) or Record(url=IRSA_URL, table=IRSA_TABLE)
    record = replace(held, url=given.url or held.url, table=given.table or held.table)
    if held.pages and record != held and not given.prune:
        cause = f"this is a copy of {held.table} at {held.url}; give `prune` to replace it"
        raise ArgumentError(cause, path)
    return ArchiveFolder(path, record)


def _sync_folder(
    folder: ArchiveFolder, given: SyncOptions, meter: Meter, say: Say
) -> tuple[Synced, Table]:
    before = folder.record
    say(f"asking {before.url} what {before.table} holds")
    with closing(Tap(before.url, given.patience, say, given.use_jobs)) as tap:
        table = ObsCore(tap, before.table)
        try:
            fetched = fetch_changes(table, folder, given.page_days, given.refetch, meter)
        except ArchiveError as error:
            if folder.record == before:
                raise
            raise ArchiveError(f"{error}. The next sync goes on from here") from None
    pruned = folder.prune() if given.prune else 0
    exposures, withdrawn = folder.exposures()
    if not exposures:
        raise ArchiveError(f"no row of {before.table} at {before.url} is an exposure")
    folder.finish(exposures)

    times, pages = exposures.columns["start_utc"], folder.record.pages
    gaps = [(times[one[-1]], times[later[0]]) for one, later in pairwise(stretches(exposures))]
    if gaps:
        first = " to ".join(map(to_second, gaps[0]))
        warn(f"the archive has {counted(len(gaps), 'gap')} of a day or more, first from {first}")
    if withdrawn:
        cause = f"the archive no longer lists {counted(withdrawn, 'exposure')}"
        warn(f"{cause}; they still count, until a sync with --prune")
    if unread := [cause for page in pages for cause in page.unread]:
        warn(f"{counted(len(unread), 'row')} of the archive cannot be read, first {unread[0]}")
    return Synced(
        folder=str(folder.path),
        url=before.url,
        table=before.table,
        exposures=len(exposures),
        added=len(exposures) - before.exposures,
        first_utc=times[0],
        last_utc=times[-1],
        gaps=gaps,
        withdrawn=withdrawn,
        pruned=pruned,
        skipped_rows=sum(page.skipped for page in pages),
        unread_rows=len(unread),
        new_pages=fetched.new,
        changed_pages=fetched.again,
        fetched_rows=table.fetched,
        overflows=table.overflows,
        retries=tap.retried,
        asynchronous=tap.uses_jobs,
    ), exposures
