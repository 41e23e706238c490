"""The options that `sps simulate` and `sps sweep` share."""

from typing import Annotated

import typer

DaysOption = Annotated[
    float | None, typer.Option("--days", metavar="N", help="Default: the whole mission, 761.")
]
StartOption = Annotated[
    str | None,
    typer.Option(
        "--start", metavar="TIME", help="Start of science. The survey years count from it."
    ),
]
GlitchRateOption = Annotated[
    float | None,
    typer.Option(
        "--glitch-rate", metavar="SHARE", help="Exposures flagged after each plan. Default: 0.02."
    ),
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Discard an earlier run in the folder, and start again.")
]
