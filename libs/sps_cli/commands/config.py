"""`sps config`"""

import typer

from sps_cli.inputs import ConfigOption, DeepTargetsOption, JsonOption, print_json, read_config


def config(
    config_file: ConfigOption = None,
    deep_targets: DeepTargetsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Print every number in the model as TOML, with its meaning and source."""
    from sps_common.files.config_file import dump_config

    effective = read_config(config_file, deep_targets)
    if as_json:
        print_json(effective)
    else:
        typer.echo(dump_config(effective), nl=False)
