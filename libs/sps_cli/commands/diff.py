"""`sps diff`"""

from typing import Annotated

import typer

from sps_cli import options, uses
from sps_cli.commands.plans import kept_plans
from sps_cli.printing import print_json


def diff(
    a: Annotated[
        str,
        uses.RESULTS,
        typer.Argument(metavar="A", help="A plan's folder or plan.csv, or its id."),
    ],
    b: Annotated[
        str, uses.RESULTS, typer.Argument(metavar="B", help="The plan to compare it with.")
    ],
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Show what changed from one plan to another.

    A plan and its replan are compared over the span that both cover. The exit status is 0 whether
    or not they differ.
    """
    from sps_analysis.diff.text import summary
    from sps_app.diff import diff_plans

    with kept_plans(state, server).as_paths([a, b]) as (a_path, b_path):
        found = diff_plans(a_path, b_path, names=(a, b))
    if as_json:
        print_json(found)
    else:
        typer.echo(summary(found))
