"""`sps config`"""

import typer

from sps_cli import options
from sps_cli.printing import print_json

_ADDING_A_FIELD = """
# To observe another deep field beside the northern and southern ones, add a table like this:
# [[deep.fields]]
# name = "cosmos"
# ra = 150.12
# dec = 2.21
"""


def config(
    config_file: options.Config = None,
    deep_targets: options.DeepTargets = None,
    all_sky_targets: options.AllSkyTargets = None,
    as_json: options.Json = False,
) -> None:
    """Print every setting of the model as TOML, with its meaning and source.

    A file can also add rows: [[limits.cones]] for a limit, and [[deep.fields]] for a deep field.
    """
    from sps_app.inputs import read_config
    from sps_common.files.config_file import dump_config

    effective = read_config(config_file, deep_targets, all_sky_targets)
    if as_json:
        print_json(effective)
    else:
        typer.echo(dump_config(effective) + _ADDING_A_FIELD, nl=False)
