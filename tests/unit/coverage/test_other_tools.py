import pytest

from sps_common.errors import InputError
from sps_common.messages.events import EphemerisRow, SpecialRequest
from sps_common.messages.facts import PassChange
from sps_common.model.versions import FLOWN
from sps_coverage.ledger.facts.reading import passes_in
from sps_coverage.ledger.special import settled


@pytest.mark.parametrize("name", ["PuntaArenas", "Punta_Arenas", " punta arenas"])
def test_a_station_may_be_spelt_as_gmat_and_stk_must(name):
    (known,) = passes_in([PassChange(name, "2025-06-01T00:00:00Z", None, "missed")], FLOWN)
    assert known.span.station == "Punta Arenas"


def test_a_request_on_the_bus_keeps_clear_of_a_hole_in_its_ephemeris():
    times = {day: f"2025-06-{day:02}T00:00:00Z" for day in (1, 2, 3, 20, 21, 22)}
    rows = tuple(EphemerisRow(time, day / 10, 0.0) for day, time in times.items())

    def until(day):
        return SpecialRequest(name="rock", start=times[1], end=times[day], ephemeris=rows)

    assert len(settled(until(3), FLOWN).positions) == 6
    with pytest.raises(InputError, match="a gap from 2025-06-03T00:00:00Z to 2025-06-20"):
        settled(until(21), FLOWN)
