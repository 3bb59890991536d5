"""Compiles every kind's kernels once, so that the tests' many processes find them in the cache."""

from concurrent.futures import ProcessPoolExecutor

from samplewise.service import _kinds

OPTIONAL = {"radar": {"fuse": True}}
"""Settings that reach further kernels."""
SLOWEST = ("radar", "oct", "gyro")
"""These begin, so that both processes end at about the same time."""


def warm(name):
    kind = _kinds.load(name)
    kind.warm(kind.settings(**OPTIONAL.get(name, {})))


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(warm, dict.fromkeys([*SLOWEST, *_kinds.ADAPTERS])))
