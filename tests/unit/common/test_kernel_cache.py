"""Compiled kernels are reused until anything that they depend on changes."""

import os
import subprocess
import sys

import pytest

KERNEL = """
{importing}
from sps_common.jit import kernel

@kernel
def scaled(value):
    return value * {factor}
"""
RUN = "from sps_trial.kernels import scaled as f; print(f(1), len(f.for_python.stats.cache_hits))"


@pytest.mark.parametrize(
    ("importing", "factor"),
    [
        ("from sps_trial.numbers import FACTOR", "FACTOR"),
        ("from sps_trial import numbers", "numbers.FACTOR"),
        ("from sps_trial.between import FACTOR", "FACTOR"),
    ],
)
def test_editing_a_constant_in_a_module_without_kernels_recompiles(tmp_path, importing, factor):
    package = tmp_path / "sps_trial"
    package.mkdir()
    (package / "kernels.py").write_text(KERNEL.format(importing=importing, factor=factor))
    (package / "between.py").write_text("from sps_trial.numbers import FACTOR\n")

    def result_and_cache_hits(value):
        (package / "numbers.py").write_text(f"FACTOR = {value}\n")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", RUN]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [result_and_cache_hits(value) for value in (2, 2, 3)] == [
        ["2", "0"],
        ["2", "1"],
        ["3", "0"],
    ]
