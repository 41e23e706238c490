"""`sps diff`"""

from pathlib import Path
from typing import Annotated

import typer

from sps_cli import options
from sps_cli.printing import print_json


def diff(
    a: Annotated[Path, typer.Argument(metavar="A", help="A plan's folder, or its plan.csv.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="The plan to compare it with.")],
    as_json: options.Json = False,
) -> None:
    """Show what changed from one plan to another.

    A plan and its replan are compared over the span that both cover. The exit status is 0 whether
    or not they differ.
    """
    from sps_analysis.diff.text import summary
    from sps_app.diff import diff_plans

    found = diff_plans(a, b)
    if as_json:
        print_json(found)
    else:
        typer.echo(summary(found))
