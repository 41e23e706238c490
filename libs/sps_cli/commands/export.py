"""`sps export`"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli import options, uses
from sps_cli.printing import echo, print_json
from sps_common.errors import InputError

if TYPE_CHECKING:
    from sps_app.client.opening import Address
    from sps_app.export.sources import Found


def export(
    plans: Annotated[
        list[Path],
        uses.RESULTS,
        typer.Argument(
            metavar="PLAN",
            help="Plans, a simulation, an archive table or a coverage file.",
            default_factory=list,
            show_default=False,
        ),
    ],
    out: Annotated[
        Path | None,
        uses.EXPORT,
        options.file("--out", "File to write: .aem, .bc, .csv, .ecsv, .fits or .vot."),
    ] = None,
    form: Annotated[
        str | None,
        options.named(
            "--format FORMAT", "aem, ck, csv, ecsv, fits or votable, if the name does not tell."
        ),
    ] = None,
    config_file: options.Config = None,
    as_json: options.Json = False,
    state: options.State = None,
    server: options.Server = None,
    aem_version: Annotated[str | None, options.value("1.0|2.0", "Default: 1.0.")] = None,
    superseded: Annotated[
        bool, options.switch("--superseded", "Also list in a table what replans took out.")
    ] = False,
    moc: Annotated[
        Path | None,
        uses.OUTPUT,
        options.file("--moc", "The detectors' footprints as a MOC: .fits, .json or .txt."),
    ] = None,
    band: Annotated[int | None, options.value("N", "A MOC of one band, 1 to 6.")] = None,
    with_time: Annotated[bool, options.switch("--with-time", "A MOC of space and time.")] = False,
    order: Annotated[
        int | None, options.value("N", "The MOC's order, 5 to 12. Default: 10, or with time 9.")
    ] = None,
    good: Annotated[
        bool, options.switch("--good", "A MOC without SAA and glitched exposures.")
    ] = False,
    start: Annotated[str | None, options.named("--from TIME", "A MOC from this time on.")] = None,
    end: Annotated[str | None, options.named("--to TIME", "A MOC up to this time.")] = None,
) -> None:
    """Write a plan as a CCSDS AEM, a SPICE CK, a table or a MOC.

    The AEM and CK hold the attitude at every instant, and a CK comes with its clock, frame and
    leap-second kernels. The tables have one row an exposure, with ObsLocTAP's columns.
    Several plans give one file, without what a replan among them supersedes. Without --config,
    the config.toml beside the last plan is used if there is one.

    With --state or --server it writes the plans in force, and a MOC of all the coverage. Any
    arguments are then ids.
    """
    from sps_analysis.export.files import ATTITUDE_FORMATS, checked_format, export_plan
    from sps_analysis.export.moc import MocOptions, moc_format, write_moc
    from sps_app.export.footprints import moc_of, span_of

    if not (out or moc):
        raise InputError("give --out for an attitude file or a table, or --moc for the footprints")
    wanted = MocOptions(band, with_time, order, good, *span_of(start, end, "--from", "--to"))
    if wanted.checked() != MocOptions() and not moc:
        raise InputError("--band, --with-time, --order, --good, --from and --to go with --moc")
    if not out and (form or aem_version):
        raise InputError("--format and --aem-version go with --out")
    form = checked_format(out, form, aem_version) if out else None
    if superseded and form in (None, *ATTITUDE_FORMATS):
        raise InputError("--superseded goes with a table")
    if moc:
        moc_format(moc)
    kept = options.address(state, server) if options.is_deployed(plans, state, server) else None

    written, notes, about = list[Path](), list[str](), dict[str, object]()
    if moc:  # first, since it may be refused for its size
        found = _exposures(kept, plans, config_file, False, whole=not plans)
        made, count = moc_of(found, wanted)
        notes += found.notes
        about = {"moc_exposures": count}
    if out and form in ATTITUDE_FORMATS:
        if kept:
            from sps_cli.files import deployed_in

            deployed = deployed_in(kept, plans, config_file)
            timeline, config, said = deployed.timeline, deployed.config, deployed.notes
        else:
            from sps_app.export.sources import timeline_in

            timeline, config = timeline_in(plans, config_file)
            said = timeline.notes
        written += export_plan(timeline, out, config, form, aem_version)
        notes += said
    elif out:
        from sps_analysis.export.exposures import obsplan_table
        from sps_analysis.export.tables import write_astropy_table

        if not moc or kept or superseded:
            found = _exposures(kept, plans, config_file, superseded, whole=False)
        write_astropy_table(out, obsplan_table(found.exposures, found.config), form)
        written.append(out)
        notes += found.notes
    if moc:
        write_moc(moc, made)
        written.append(moc)

    files, notes = list(map(str, written)), list(dict.fromkeys(notes))
    if as_json:
        print_json({"ok": True, "files": files, "notes": notes, **about})
    else:
        for note in notes:
            echo(f"Note: {note}", err=True)
        echo(f"Wrote {', '.join(files)}", err=True)


def _exposures(
    kept: "Address | None",
    plans: list[Path],
    config_file: Path | None,
    superseded: bool,
    whole: bool,
) -> "Found":
    """Those of the files; or of a deployment's plans; or with `whole`, of all its coverage."""
    from sps_app.export.sources import exposures_covered, exposures_in
    from sps_app.inputs import config_for_coverage

    if not kept:
        return exposures_in(plans, config_file, superseded)
    if whole:
        data = kept.run(lambda client: client.export_coverage())
        return exposures_covered(data, "the coverage", config_file)
    from sps_app.export.deployed import deployed_exposures

    ids = list(map(str, plans))
    found = kept.run(partial(deployed_exposures, wanted=ids, superseded=superseded))
    return found._replace(config=config_for_coverage(config_file, found.config))
