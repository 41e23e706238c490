"""Results do not depend on the version of Python."""

import builtins
import sys

import sps
from sps_cli.main import run


def test_no_result_comes_from_the_built_in_sum_of_floats(tmp_path, monkeypatch):
    """From Python 3.12 on, `sum` rounds floats differently. `sum_in_order` does not."""
    usual, callers = sum, {}

    def watched(values, /, start=0):
        values, caller = list(values), sys._getframe(1)
        if (module := caller.f_globals.get("__name__", "")).startswith("sps"):
            place = f"{module}, line {caller.f_lineno}"
            callers[place] = callers.get(place) or any(type(one) is float for one in values)
        return usual(values, start)

    (special := tmp_path / "s.csv").write_text(
        "name,ra,dec,start,end,exposures\na,145,10,2025-05-01,2025-05-02,2\n"
    )
    monkeypatch.setattr(builtins, "sum", watched)
    first = sps.plan(days=0.25, policy="lookahead", special=special)
    assert first.special_cost().exposures
    assert first.write(tmp_path / "plan").contacts
    sps.assess(first, sps.plan(after=first, days=0.05, policy="paper"))
    assert run(["simulate", "--days", "0.05", "--out", str(tmp_path / "mission")]) == 0
    assert callers
    assert [place for place, has_floats in callers.items() if has_floats] == []
