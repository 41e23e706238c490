"""Where the released files are, and how today's output is compared with them."""

import gzip
import json
import tarfile
from pathlib import Path

V1 = Path(__file__).parents[1] / "stored" / "v1"
V1_1, V2, V2_1, V2_2, V3 = map(V1.with_name, ("v1.1", "v2", "v2.1", "v2.2", "v3"))


def unpack_store(version, state):
    with tarfile.open(version / "store.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4 on
        archive.extractall(state)


def opened(path):
    """The content of a coverage file."""
    return json.loads(gzip.decompress(path.read_bytes()))


def contains(new, old):
    """Whether decoded JSON holds all of `old` unchanged. Its objects may have gained keys."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(k in new and contains(new[k], old[k]) for k in old)
    if isinstance(old, list):
        return isinstance(new, list) and len(new) == len(old) and all(map(contains, new, old))
    return new == old
