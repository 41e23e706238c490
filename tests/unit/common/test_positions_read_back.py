"""Whatever astropy writes is read within 0.1″ and 1 ms, or refused with the cause."""

import re
from collections import Counter

from written_positions import outcome

# The formats that are not read, and those that drop a `SkyCoord`'s frame or the columns' names.
FAIR_CAUSES = re.compile("this is an? .*convert it with|drops its frame|no header row|no column ra")


def test_random_positions_and_times_are_read_back(tmp_path):
    results = Counter(outcome(seed, tmp_path)[0] for seed in range(90))
    read, unwritable = results.pop("read"), results.pop("unwritable", 0)
    assert [cause for cause in results if not FAIR_CAUSES.search(cause)] == []
    assert read >= 0.85 * (90 - unwritable) > 60
