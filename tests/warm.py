"""Compiles every kind's kernels once, so that the tests' many processes find them in the cache."""

from concurrent.futures import ProcessPoolExecutor

from samplewise.service import _kinds

OPTIONAL = {"radar": {"fuse": True}}
"""Settings that reach further kernels."""


def warm(name):
    kind = _kinds.load(name)
    kind.warm(kind.settings(**OPTIONAL.get(name, {})))


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(warm, sorted(_kinds.ADAPTERS, key=lambda name: name not in OPTIONAL)))
