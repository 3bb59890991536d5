"""A damaged or unwritable kernel cache costs a compilation and nothing more."""

import errno
import importlib
import os
import subprocess
import sys

import pytest

SOURCE = """
from samplewise.kernels._jit import kernel

@kernel()
def twice(x):
    return 2 * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports a kernel anew, as the next start of a process would."""
    monkeypatch.setenv("SAMPLEWISE_CACHE", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.delitem(sys.modules, "doubling", raising=False)
    module = importlib.import_module("doubling")
    return lambda: importlib.reload(module).twice


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 255]) + content[middle + 1 :]


@pytest.mark.parametrize("ending", ["nbc", "nbi"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-40], flipped])
def test_a_damaged_entry_is_compiled_again_and_replaced(fresh, tmp_path, ending, damage):
    assert fresh()(2) == 4
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert fresh()(3) == 6
    mended = fresh()
    assert mended(4) == 8
    assert mended.stats.cache_hits


def test_an_entry_in_the_place_of_another_is_not_used(fresh, tmp_path):
    twice = fresh()
    assert (twice(2), twice(0.25)) == (4, 0.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert fresh()(0.25) == 0.5


def test_a_full_disk_does_not_stop_a_kernel(fresh, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    twice = fresh()
    monkeypatch.setattr(os, "replace", refuse)
    assert twice(2) == 4


def test_a_cached_kernel_runs_without_the_compilers_modules(tmp_path):
    (tmp_path / "hashing.py").write_text(SOURCE.replace("2 * x", "hash(x) == hash('a')"))
    code = "import sys, hashing; print(hashing.twice('a'), 'numba.np.arraymath' in sys.modules)"
    environment = {**os.environ, "SAMPLEWISE_CACHE": str(tmp_path / "cache")}
    runs = [
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment) for _ in range(2)
    ]
    assert [run.split() for run in runs] == [[b"True", b"True"], [b"True", b"False"]]
