"""On a first start, has a second core compile the beam search into the cache of kernels."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

from sps_common.jit import has_cache
from sps_common.processors import usable_cores
from sps_selection.core import warm_up_search
from sps_selection.policies import beam


@contextlib.contextmanager
def compiling_search_aside() -> Iterator[None]:
    """The search is a third of the work, and `warm_up` comes to it last."""
    if has_cache(beam.__name__) or usable_cores() < 2:
        yield
        return
    quiet = subprocess.DEVNULL  # if it fails, this process compiles the search itself
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.kill()


if __name__ == "__main__":
    warm_up_search()
