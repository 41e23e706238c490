"""How special requests stand, in words."""

from collections import Counter
from collections.abc import Sequence

from sps_common.files.wording import counted
from sps_common.model.special import SpecialCost, SpecialStatus


def tally_text(statuses: Sequence[SpecialStatus]) -> str:
    counts = Counter(one.status.replace("_", " ") for one in statuses)
    listed = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    return f"{counted(len(statuses), 'request')}: {listed}"


def status_text(one: SpecialStatus) -> str:
    """Its status, and any cause and next window.

    >>> status_text(SpecialStatus(id="", name="M31", status="partly_done", done=4, asked=51))
    'partly done, 4 of 51 exposures'
    """
    text = f"{one.status.replace('_', ' ')}, {one.done} of {counted(one.asked, 'exposure')}"
    text += f"; {one.message}" if one.message else ""
    if one.next_window_utc:
        return text + "; next window {} to {}".format(*one.next_window_utc)
    return text + "; no window is known in the year ahead" * bool(one.cause)


def cost_text(cost: SpecialCost) -> str:
    def change(lost: int, what: str) -> str:
        return f"{abs(lost):,} {'fewer' if lost >= 0 else 'more'} {what}"

    spent = f"{counted(cost.exposures, 'special exposure')} in {cost.time_s / 3600:.1f} h"
    all_sky = change(cost.all_sky_lost, "new all-sky targets")
    return f"{spent} leave {all_sky} and {change(cost.deep_lost, 'deep exposures')}"
