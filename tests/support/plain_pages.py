"""Leaves the pictures off the page on a plan or a timeline, while an environment variable is set.

Drawing them is most of the time that a short plan takes. A process that is started afresh always
draws them.
"""

import os
from collections import defaultdict

VARIABLE = "SPS_TEST_PLAIN_PAGES"
_BLANKS = defaultdict(lambda: b"<svg/>")


def install():
    from sps_analysis.report import plan_page

    def page(*arguments, drawn=plan_page.timeline_page, **options):
        if os.environ.get(VARIABLE):
            arguments, options["run_all"] = arguments[:5], lambda jobs: [_BLANKS] * len(jobs)
        return drawn(*arguments, **options)

    plan_page.timeline_page = page
