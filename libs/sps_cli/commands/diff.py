"""`sps diff`"""

from functools import partial
from pathlib import Path
from typing import Annotated

from sps_cli import options, uses
from sps_cli.printing import print_result


def diff(
    a: Annotated[
        str, uses.RESULTS, options.argument("A", "A plan's folder or plan.csv, or its id.")
    ],
    b: Annotated[str, uses.RESULTS, options.argument("B", "The plan to compare it with.")],
    state: options.State = None,
    server: options.Server = None,
    as_json: options.Json = False,
) -> None:
    """Show what changed from one plan to another.

    A plan and its replan are compared over the span that both cover. The exit status is 0 whether
    or not they differ.
    """
    from sps_analysis.diff.text import summary
    from sps_app.client.opening import server_url
    from sps_app.diff import diff_plans
    from sps_app.operations.plans import fetch

    is_kept = state or server_url(state, server)
    ids = [name for name in dict.fromkeys((a, b)) if is_kept and not Path(name).exists()]
    fetched = options.address(state, server).run(partial(fetch, wanted=ids)) if ids else []
    plans = {name: plan for name, (plan, _) in zip(ids, fetched, strict=True)}
    found = diff_plans(plans.get(a, Path(a)), plans.get(b, Path(b)), names=(a, b))
    print_result(as_json, found, summary(found))
