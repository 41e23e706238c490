"""Leaves the pictures off the page beside a new plan, while an environment variable is set.

Drawing them is most of the time that a short plan takes. `sps report` always draws them, and so
does any process that is started afresh.
"""

import os

VARIABLE = "SPS_TEST_PLAIN_PAGES"


def install():
    from sps_analysis.report import plan_page

    def page(*arguments, drawn=plan_page.plan_page):
        if os.environ.get(VARIABLE):
            return drawn(*arguments[:5], lambda jobs: [b"<svg/>"] * len(jobs))
        return drawn(*arguments)

    plan_page.plan_page = page
