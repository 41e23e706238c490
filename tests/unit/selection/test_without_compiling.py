import os
import subprocess
import sys

import pytest

import sps

SCRIPT = """
import sys, sps
for step in sps.plan(start="2025-08-15", days=0.03, policy=sys.argv[1]).steps:
    print(step.kind, step.end_utc[:19], [one.target for one in step.exposures], step.reason.rule)
"""


@pytest.mark.parametrize("policy", ["paper", "lookahead"])
def test_kernels_run_as_plain_python_for_debugging_and_choose_alike(policy):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", SCRIPT, policy]
    lines = subprocess.check_output(command, env=environment, text=True).splitlines()
    assert lines == [
        f"{step.kind} {step.end_utc[:19]} {[e.target for e in step.exposures]} {step.reason.rule}"
        for step in sps.plan(start="2025-08-15", days=0.03, policy=policy).steps
    ]
    assert len(lines) > 4
