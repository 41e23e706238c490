"""Which of the usable passes become the day's contacts."""

from collections.abc import Sequence

import numpy as np

from sps_downlink.usable import Track

CLEARANCE_S = 900.0  # between a contact and the next, or an outage
# Against the spread: moving one contact 4 hours off an even 6-hour spacing costs about 1.
_PANEL_DEG_PER_COST = 90.0
_SECONDS_PER_COST = 500.0


def spread(tracks: Sequence[Track], count: int, start_s: float, end_s: float) -> list[int]:
    """Indices of `count` of the tracks (in time order), or of as many as fit.

    They minimise the summed squares of the gaps, as shares of an even gap, plus a smaller cost
    for a high panel angle and a short pass. The day's ends count as contacts half a gap outside.
    """
    if not tracks or count < 1:
        return []
    even_s = max(end_s - start_s, 1.0) / count
    starts_s, ends_s, panels_deg = np.array([(t.start_s, t.end_s, t.panel_deg) for t in tracks]).T
    own = panels_deg / _PANEL_DEG_PER_COST - (ends_s - starts_s) / _SECONDS_PER_COST
    gaps_s = starts_s - ends_s[:, None]
    onward = np.where(gaps_s >= CLEARANCE_S, (gaps_s / even_s) ** 2 + own, np.inf)

    costs = ((starts_s - start_s) / even_s + 0.5) ** 2 + own  # of the best chain ending at each
    links = []
    for _ in range(count - 1):
        longer = costs[:, None] + onward
        if np.isinf(longer).all():
            break
        costs = longer.min(axis=0)
        links.append(longer.argmin(axis=0))
    chain = [int(np.argmin(costs + ((end_s - ends_s) / even_s + 0.5) ** 2))]
    for link in reversed(links):
        chain.append(int(link[chain[-1]]))
    return chain[::-1]
