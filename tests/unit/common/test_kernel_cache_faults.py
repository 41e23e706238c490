"""No state of the kernel cache stops a kernel from running."""

import errno
import shutil
from pathlib import Path
from unittest.mock import Mock

import pytest

from sps_common.jit import has_cache, kernel


def doubled(value):
    return value * 2


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def is_loaded(value=21):
    """Whether a new copy of the kernel comes from the cache. It must work either way."""
    compiled = kernel(doubled)
    assert compiled(value) == value * 2
    return bool(compiled.for_python.stats.cache_hits)


def with_machine_code_changed(data):
    at = data.index(b"\x7fELF" if b"\x7fELF" in data else b"\xcf\xfa\xed\xfe") + 200
    return data[:at] + bytes(64) + data[at + 64 :]


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda data: data[:999], with_machine_code_changed]
)
def test_a_damaged_file_is_compiled_again_and_replaced(cache, damage):
    assert not is_loaded()
    (file,) = cache.glob("*/*")
    file.write_bytes(damage(file.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_each_type_of_argument_has_its_own_kernel(cache):
    assert [is_loaded(value) for value in (1, 1.25, 1, 1.25)] == [False, False, True, True]


def test_with_nowhere_to_write_it_compiles_and_goes_on(cache):
    assert not has_cache(__name__)
    shutil.rmtree(cache)
    cache.write_text("a file, under which not even root can write")
    assert [is_loaded(), is_loaded()] == [False, False]
    assert has_cache(__name__)  # so no second process compiles in vain


def test_with_no_home_it_compiles_and_goes_on(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setattr(Path, "home", Mock(side_effect=RuntimeError))
    assert not is_loaded()


def test_a_full_disk_leaves_no_part_of_a_file(cache, monkeypatch):
    monkeypatch.setattr(Path, "replace", Mock(side_effect=OSError(errno.ENOSPC, "full")))
    assert not is_loaded()
    assert list(cache.glob("*/*")) == []


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("numba.__version__", "0.1"),
        ("numba.core.codegen.JITCPUCodegen._get_host_cpu_name", lambda _: "another"),
    ],
)
def test_another_numba_or_processor_has_a_cache_of_its_own(cache, monkeypatch, name, other):
    assert not is_loaded()
    with monkeypatch.context() as patch:
        patch.setattr(name, other)
        assert not has_cache(__name__)
        assert not is_loaded()
    assert has_cache(__name__)
    assert is_loaded()
