"""The pixels' recursion against plain NumPy on the whole stack."""

import numpy as np
import pytest

from samplewise.kernels.ffoct._entry import Scan
from samplewise.kernels.ffoct._filter import WINDOW
from tests.ffoct_scenes import draw


@pytest.mark.parametrize("seed", [0, 3, 15])
def test_each_pixel_keeps_the_five_phasors_around_its_strongest(seed):
    frames = draw(seed, (5, 7)).frames.reshape(-1, 35)
    seen = np.random.default_rng(seed).random(len(frames)) > 0.05
    scan = Scan(lambda function, jobs: list(map(function, jobs)), False, (5, 7))
    for frame, arrived in zip(frames, seen, strict=True):
        scan.add(frame[None]) if arrived else scan.skip(1)
    scan.finish(None)

    number, knots, phasors = np.arange(len(frames)), scan.windows.knots, []
    for at, carrier in enumerate(scan.windows.carriers_rad[:-3]):
        start, length = knots[at], knots[at + 3] - knots[at]
        inside = seen & (number >= start) & (number < start + length)
        taper = inside * (1 - np.cos(2 * np.pi * (number + 0.5 - start) / length)) / np.sqrt(1.5 * length)
        background = taper @ frames / max(taper.sum(), 1e-30)
        phasors.append((taper * np.exp(-1j * carrier * number)) @ (frames - background))
    strongest = np.abs(phasors).argmax(axis=0)
    expected = np.pad(phasors, ((2, 2), (0, 0)))[strongest + np.arange(5)[:, None], np.arange(35)]

    kept = scan.kept.transpose(1, 0, 2).reshape(11, -1)[:10, :35]
    assert scan.live[:, WINDOW].ravel()[:35].tolist() == strongest.tolist()
    np.testing.assert_allclose(kept[::2] + 1j * kept[1::2], expected, atol=2e-5 * np.abs(frames).max())
