"""`sps assess`"""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sps_cli.inputs import ConfigOption, JsonOption, print_json, read_config
from sps_common.errors import InputError
from sps_common.files.text import InputWarning, printable

if TYPE_CHECKING:
    from sps_common.model.config import Config


def assess(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Lists of exposures or plans, or folders that hold them."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Write the maps here, as HEALPix FITS."),
    ] = None,
    config_file: ConfigOption = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 unless every requirement is met.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Measure survey completeness and deep-field depth against the requirements.

    A requirement fails, with exit status 1, only if its time is up. Until then it is "not
    finished".
    """
    from msgspec.structs import asdict

    from sps_analysis.assess import assess_with_maps
    from sps_analysis.assess.files import read_exposures, write_maps
    from sps_analysis.assess.summary import summary

    config = read_config(config_file)
    if config_file is None:
        mention_other_model(files[0] if files[0].is_dir() else files[0].parent, config)
    found, maps = assess_with_maps(read_exposures(files, config), config)
    written = write_maps(out, maps) if out else []
    ok = found.result == "pass" if strict else found.ok
    if as_json:
        print_json(asdict(found) | {"ok": ok, "files": [str(path) for path in written]})
    else:
        typer.echo(summary(found))
        if written:
            typer.echo(printable(f"Wrote {len(written)} maps to {out}"), err=True)
    if not ok:
        raise typer.Exit(1)


def mention_other_model(folder: Path, config: "Config") -> None:
    """A mission never chooses what it is judged by. Its planner settings change no figure."""

    def judged_by(model: "Config") -> object:
        mission = model.mission
        calendar = (mission.science_start, mission.days, mission.survey_days)
        return calendar, model.focal_plane, model.requirements

    saved = folder / "config.toml"
    with suppress(InputError):
        if saved.is_file() and judged_by(read_config(saved)) != judged_by(config):
            message = f"assessing with the default model, not {saved}; to use that, give --config"
            warnings.warn(message, InputWarning, stacklevel=1)
