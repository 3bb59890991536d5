"""What the A-scans of a stream have in common, and how a scan adds to it."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._lanes import WIDTH, aligned
from . import _bands, _sweep
from . import _kalman as kalman
from ._audition import HEARD, Candidates, audition
from ._method import LEEWAY, Method
from ._state import TURN, Record

CONVINCING = 5.5
"""Standard deviations by which a fringe must stand out somewhere, for its carrier to count."""
LUCK = 20.0
"""With this many independent values of the noise, the best of many trials needs twice that in variance."""
TOLERATED = 0.004
"""A scan fits while its residual, beyond the noise, stays under this share of its highest power."""
DIMMEST = 1e-3
"""A scan with less than this share of the usual noise variance is from another setup."""
MOST_FREEDOM = 60.0
"""The weight of the earlier scans' noise, in independent values."""
FADING = 0.75
"""What a lesson leaves of the evidence on the frequency."""

# The steps that are tried, as shares of the widest or of the present one, and the background's as shares of
# the clearance. Later scans widen the band readily and narrow it slowly, as the strongest set the need.
_COARSE, _COARSE_DRIFTS = np.tile(np.linspace(0, 1, 8), 2), np.repeat([0.03, 0.25], 8)
_FINE = np.array([1.5, *[0.45, 0.6, 0.8, 1, 1.3] * 3])
_LATER = np.array([1, *[0.85, 1, 1.2, 1.5, 2] * 3])
_DRIFTS = np.repeat([0.03, 0.12, 0.4], 5)
_STIFFNESS = np.diag([0, 2e-3, 1e-2])
"""Keeps the frequency level until fringes have been seen across about a tenth of the scan."""
_PAIRS = np.add.outer(np.arange(3), np.arange(3))


class Tuning(NamedTuple):
    carrier: float = 0.0
    """Cycles per sample in the middle of the scan; 0 while no fringe has been seen."""
    slope: float = 0.0
    bend: float = 0.0
    moments: tuple[float, ...] = (0.0,) * 8
    """The evidence for those three."""
    amplitude_step: float = 0.0
    background_step: float = 0.0
    background: float = 0.0
    scale: float = 1.0
    """The unit of the amplitude and of the noise."""
    amplitude: float = 0.0
    near: float = 0.0
    """The noise's variance at the carrier."""
    broad: float = 0.0
    """The noise's variance overall."""
    freedom: float = 0.0
    """How many independent values `near` rests on."""
    unexplained: float = 0.0
    """What is usual, as for fringes that are no pure cosine."""

    @property
    def clearance(self) -> float:
        return min(TURN * min(self.carrier, 1 - 2 * self.carrier), 1.4)

    @property
    def tolerance(self) -> float:
        return TOLERATED + 3 * self.unexplained

    def confirms(self, known: "Tuning") -> bool:
        """Whether carrier and noise are much as they were."""
        if abs(self.carrier - known.carrier) >= 0.1 * known.carrier:
            return False
        return 0.75 < (self.broad / known.broad) ** 0.5 * self.scale / known.scale < 1.33

    @property
    def swept(self) -> bool:
        """Whether the fringes that were seen differ in frequency by more than steady gains can serve."""
        mass, first, second = self.moments[:3]
        spread = np.sqrt(max(second / mass - (first / mass) ** 2, 0.0))
        slope = self.slope + 2 * self.bend * first / mass
        return 1.7 * spread * abs(slope) > _sweep.REACH * min(self.carrier, 0.5 - self.carrier)


def _candidates(
    tuning: Tuning, size: int, steps: np.ndarray | float, drifts: np.ndarray | float
) -> Candidates:
    bank = aligned(_sweep.BANK_SIZE)
    bank[kalman.AMPLITUDE_STEP : kalman.AMPLITUDE_STEP + WIDTH] = steps
    bank[kalman.BACKGROUND_STEP : kalman.BACKGROUND_STEP + WIDTH] = drifts
    # An innovation is the noise and the error of the prediction, which grows with the step.
    spike = 3.2 * np.sqrt(tuning.broad * (1 + 4 * tuning.amplitude_step)) if tuning.broad else 1e9
    bank[kalman.NOISE : kalman.NOISE + WIDTH] = spike
    turns = np.empty((3, size + WIDTH), np.float32)
    return Candidates(bank, turns, tuning.carrier, tuning.slope, tuning.bend, tuning.broad)


@functools.lru_cache(maxsize=16)
def ready(tuning: Tuning, size: int) -> Candidates:
    """The tuning in all lanes."""
    candidates = _candidates(tuning, size, tuning.amplitude_step, tuning.background_step)
    audition(candidates, np.zeros(0), _NO_SHEETS, np.zeros(1, HEARD))
    return candidates


_NO_SHEETS = _sweep.Sheets.of(0)


class Lesson:
    """One scan with no missing sample."""

    def __init__(self, method: Method, scan: np.ndarray, sheets: _sweep.Sheets) -> None:
        self._method, self._sheets, self._size = method, sheets, len(scan)
        low, high = float(scan.min()), float(scan.max())
        self._background, self._scale = low / 2 + high / 2, max(high / 2 - low / 2, 1e-300)
        self._signal = (scan - self._background) / self._scale

    def taught(self, known: Tuning) -> Tuning:
        """What is known after this scan: the same refined, or something new where that does not fit."""
        if not known.carrier:
            return self._search() or known
        before, ratio = known, min(max(known.scale / self._scale, 1e-12), 1e12)
        known = known._replace(
            scale=self._scale,
            amplitude=known.amplitude * ratio,
            near=known.near * ratio**2,
            broad=known.broad * ratio**2,
        )
        tuning, heard = self._around(known, _LATER)
        same_noise = 1 / 3 < heard["broad"] / known.broad < 3
        if same_noise and heard["misfit"] <= known.tolerance:
            freedom = min(known.freedom + tuning.freedom, MOST_FREEDOM + tuning.freedom)
            share = tuning.freedom / freedom
            near, broad = (
                old + share * (new - old)
                for old, new in ((known.near, tuning.near), (known.broad, tuning.broad))
            )
            return tuning._replace(near=near, broad=broad, freedom=freedom)
        # A dim or dark scan says little of the others, and the tuning serves quieter scans as it is.
        dim = DIMMEST < heard["broad"] / known.broad < 1
        if dim and heard["evidence"] > CONVINCING**2 and heard["unexplained"] <= known.tolerance:
            return tuning._replace(near=known.near / 2, broad=known.broad / 2, freedom=known.freedom)
        if found := self._search():
            return found
        if heard["broad"] < known.broad and heard["evidence"] < CONVINCING**2:
            return before
        return self._around(known._replace(broad=0.0), np.ones(WIDTH))[0]

    def _search(self) -> Tuning | None:
        best, strongest = None, 0.0
        for carrier in self._carriers():
            tuning = Tuning(carrier, scale=self._scale)
            narrowest, widest = self._limits(tuning)
            steps = widest * (narrowest / widest) ** _COARSE
            tuning, heard = self._hear(tuning, steps, _COARSE_DRIFTS * tuning.clearance, 4.0)
            if not tuning.amplitude:
                continue
            for _ in range(2):
                tuning, heard = self._around(tuning._replace(moments=Tuning().moments), _FINE)
            # Hum is as steady as a fringe can be, so bursts go before it unless they are far weaker.
            strength = tuning.amplitude * (0.1 if heard["filled"] > 0.6 else 1)
            if heard["evidence"] > CONVINCING**2 * (1 + LUCK / tuning.freedom) and strength > strongest:
                best, strongest = tuning, strength
        return best

    def _carriers(self) -> Iterator[float]:
        """Those that the spectra of the scan and of its liveliest parts suggest, and the settings allow."""
        pinned, tried = self._method.carrier, []
        for carrier in _bands.suggested(self._signal):
            new = all(abs(carrier - other) > 0.25 * min(other, 1 - 2 * other) for other in tried)
            if new and not (carrier > pinned * LEEWAY or carrier < pinned / LEEWAY):
                tried.append(carrier)
                yield carrier
        if pinned == pinned and not tried:
            yield min(pinned, _bands.FASTEST)

    def _limits(self, tuning: Tuning) -> tuple[float, float]:
        # Beside the alias, a wide band just ends at half the sample rate. Beside the background it must not.
        widest = min(0.55 * TURN * tuning.carrier, 0.9 * tuning.clearance, 0.75)
        return min(max(12 / self._size, 0.01 * tuning.clearance), widest), widest

    def _around(self, tuning: Tuning, shares: np.ndarray) -> tuple[Tuning, Record]:
        drifts = np.append(tuning.background_step, _DRIFTS * tuning.clearance)
        return self._hear(tuning, tuning.amplitude_step * shares, drifts, CONVINCING)

    def _hear(
        self, tuning: Tuning, steps: np.ndarray, drifts: np.ndarray, enough: float
    ) -> tuple[Tuning, Record]:
        """The tuning with this scan's noise and, if its fringe stands out `enough`, with the best steps."""
        method, (narrowest, widest) = self._method, self._limits(tuning)
        if method.amplitude_step == method.amplitude_step:
            steps = np.full(WIDTH, method.amplitude_step)
        if method.background_step == method.background_step:
            drifts = np.full(
                WIDTH, min(max(method.background_step / tuning.clearance, 0.03), 0.5) * tuning.clearance
            )
        steps, found = np.minimum(np.maximum(steps, narrowest), widest), np.zeros(1, HEARD)
        audition(_candidates(tuning, self._size, steps, drifts), self._signal, self._sheets, found)
        heard: Record = found[0]
        best, power, evidence, _, near, broad, unexplained, _, moments = heard.item()
        step = float(steps[best])
        tuning = tuning._replace(near=near, broad=broad, freedom=self._size * step)
        if evidence > enough**2:
            moments = FADING * np.array(tuning.moments) + moments / moments[0]
            carrier, slope, bend = np.linalg.solve(
                moments[_PAIRS] + moments[0] * _STIFFNESS, moments[5:]
            ).tolist()
            reach = 0.4 * tuning.clearance / TURN
            highest = tuning.carrier + reach
            if step > 0.5 * TURN * (1 - 2 * tuning.carrier):
                # A band that overlaps its alias would be drawn into it.
                carrier, slope, bend, highest = float(moments[5] / moments[0]), 0.0, 0.0, tuning.carrier
            tuning = tuning._replace(
                carrier=min(max(carrier, tuning.carrier - reach), highest, _bands.FASTEST),
                slope=slope,
                bend=bend,
                moments=tuple(moments.tolist()),
                amplitude_step=step,
                background_step=float(drifts[best]),
                background=self._background,
                amplitude=power**0.5,
                unexplained=unexplained,
            )
        return tuning, heard
