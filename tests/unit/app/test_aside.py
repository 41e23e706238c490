"""Work on the second core changes no result, however that process ends."""

import os
import signal

import pytest

from sps_app.aside import aside, on_two_cores, read_ahead
from sps_app.simulation.mission import SimulatedMission
from sps_app.simulation.scenario import Scenario
from sps_common.model.jobs import Outage
from sps_common.model.versions import FLOWN


def test_results_come_in_order_and_an_error_is_met_in_this_process():
    assert on_two_cores([lambda n=n: n for n in range(5)]) == list(range(5))
    with pytest.raises(ZeroDivisionError):
        on_two_cores([lambda: 1, lambda: 1 / 0])


def test_the_items_end_when_the_other_process_dies():
    def produce():
        yield os.getpid()
        os._exit(3)

    with aside(produce) as items:
        (other,) = items
    assert other != os.getpid()


def test_items_that_are_read_ahead_keep_their_order_and_a_stalled_process_is_not_waited_for():
    with aside(lambda: range(10)) as items, read_ahead(items, 3) as ready:
        assert list(ready) == list(range(10))

    def produce():
        yield os.getpid()
        signal.pause()

    with aside(produce) as items, read_ahead(items, 3) as ready:
        other = next(ready)
    with pytest.raises(ProcessLookupError):
        os.kill(other, 0)


def test_a_mission_is_the_same_on_one_core_and_on_two():
    start_s = Scenario(config=FLOWN, days=6).start_s
    outage = Outage(start_s + 3 * 86400, start_s + 3.7 * 86400)
    flown, summaries = ([], []), []
    for two_cores, periods in enumerate(flown):
        mission = SimulatedMission(Scenario(config=FLOWN, days=6, outages=(outage,)))
        mission.fly(periods.append, bool(two_cores))
        summaries.append(mission.history.summary())
    assert len(flown[0]) == 3
    assert flown[0] == flown[1]
    assert summaries[0] == summaries[1]
