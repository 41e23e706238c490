"""`sps archive sync`"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli import options, uses
from sps_cli.commands.coverage import print_change
from sps_cli.printing import Remarks, print_json, print_rows
from sps_common.errors import InputError
from sps_common.files.text import warn
from sps_common.files.wording import counted, to_second

if TYPE_CHECKING:
    from sps_app.archive.sync import Synced

archive = typer.Typer(help="Fetch what the mission has flown from its archive.")


@archive.command()
def sync(
    folder: Annotated[
        Path | None,
        uses.ARCHIVE_FOLDER,
        options.argument("DIR", "Folder for the copy. Optional with --state or --server."),
    ] = None,
    url: Annotated[
        str | None, options.named("--url URL", "TAP service. Default: the folder's, or IRSA's.")
    ] = None,
    table: Annotated[
        str | None, options.named("--table NAME", "Default: the folder's, or spherex.obscore.")
    ] = None,
    prune: Annotated[
        bool, options.switch("--prune", "Drop the exposures that the archive no longer lists.")
    ] = False,
    refetch: Annotated[
        bool, options.switch("--refetch", "Fetch every page again, changed or not.")
    ] = False,
    page_days: Annotated[float, options.value("N", "Days in a new page, up to 31.")] = 7.0,
    maxrec: Annotated[int, options.value("N", "Most rows in one answer.", 100, 10**6)] = 500_000,
    retries: Annotated[int, options.value("N", "Further tries of a query that fails.", 0)] = 8,
    timeout: Annotated[float, options.value("SECONDS", "Time limit of one try.")] = 600.0,
    no_async: Annotated[
        bool, options.switch("--no-async", "Use synchronous queries, and no jobs.")
    ] = False,
    config_file: options.Config = None,
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
    by: options.By = None,
    reason: options.Reason = "",
) -> None:
    """Bring a folder, or a deployment's coverage, up to date with the mission's archive.

    This is the only command that reaches the internet. It fetches what is new or has changed, and
    goes on from where it was stopped. Any command that takes exposures takes the folder. A
    deployment is told that nothing else was flown up to the archive's last exposure.
    """
    is_deployed = bool(state or server is not None or not folder)
    if not (folder or state or server is not None or os.environ.get("SPS_SERVER")):
        raise InputError("name a folder, or give --state DIR or --server URL")
    if config_file and not is_deployed:
        raise InputError("--config is for the coverage of --state or --server")
    from msgspec.structs import asdict

    from sps_app.archive.sync import SyncOptions, sync_archive
    from sps_app.archive.tap import Patience
    from sps_app.coverage_import import ModelFiles
    from sps_cli.progress import meter

    patience = Patience(timeout, retries, maxrec)
    given = SyncOptions(url, table, page_days, patience, not no_async, prune, refetch)
    kept = options.address(state, server) if is_deployed else None
    model, sender = ModelFiles(config_file), options.sender(by, reason)
    synced, changed = sync_archive(folder, kept, given, meter, Remarks(), model, sender)
    for message in changed.warnings if changed else ():
        warn(message)
    if as_json:
        more = {"report": changed.answer, "coverage": changed.coverage} if changed else {}
        return print_json({"ok": True, **asdict(synced), **more})
    print_rows([*_rows(synced), *[("", "")] * bool(changed)])
    return print_change(changed, as_json) if changed else None


def _rows(synced: "Synced") -> list[tuple[str, str]]:
    pages = f"{counted(synced.new_pages, 'new page')} and {synced.changed_pages:,} changed"
    fetched = f"{counted(synced.fetched_rows, 'row')}, for {pages}"
    rows = [
        ("Archive", f"{synced.table} at {synced.url}"),
        ("Fetched", fetched if synced.new_pages or synced.changed_pages else "nothing new"),
        ("Exposures", f"{synced.exposures:,} ({synced.added:+,}), in {synced.folder}"),
        ("Span", f"{to_second(synced.first_utc)} to {to_second(synced.last_utc)}"),
    ]
    if synced.skipped_rows:
        rows.append(("Skipped", f"{counted(synced.skipped_rows, 'row')} of other products"))
    if synced.pruned:
        rows.append(("Dropped", f"{counted(synced.pruned, 'exposure')} no longer in the archive"))
    return rows
