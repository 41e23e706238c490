"""A few days of the whole loop, with far more trouble than usual. `make rehearsal` flies 90."""

import copy

import pytest

import rehearsal
from flight import needs_flight
from stand_in import Trouble

pytestmark = [needs_flight, pytest.mark.faults]

SEED = 0
MUCH_TROUBLE = Trouble(
    missed_pass=0.25,
    safe_mode=0.06,
    rejected_uplink=0.1,
    late_report=0.15,
    bad_predict=0.5,
    glitch=0.02,
    urgent_request=0.1,
    killed_service=0.06,
)


async def test_four_days_keep_every_promise_and_the_referee_can_tell_if_they_do_not(
    system, monkeypatch
):
    seen, judged = [], rehearsal.judged
    monkeypatch.setattr(rehearsal, "judged", lambda *both: seen.extend(both) or judged(*both))
    result = await rehearsal.rehearse(system, "2025-08-15", 4, SEED, MUCH_TROUBLE)
    assert result.faults == []
    assert [kind for kind in vars(MUCH_TROUBLE) if not result.counts[kind]] == [
        "station_down", "glitch"
    ]  # fmt: skip
    assert min(result.foreseeable, result.urgent_served, result.counts["steps kept"]) > 0

    ground, ledger = seen
    assert ground.glitched
    deaf = copy.copy(ground)
    deaf.standings = [one for one in ground.standings if one[1]["state"] != "unsafe"]
    assert "unannounced" in judged(deaf, ledger).faults[0]
    ground.glitched.pop()
    assert "the ledger differs" in judged(ground, ledger).faults[0]
