"""One quantity along height, from sounding to sounding: a RASS's temperature, or one beam of a sodar.

`advance` gives the forward estimate of gates as they come. `finish` takes the whole sounding: it
rejects outliers, learns the errors, merges the sounding into the memory and smooths the result.
"""

import math
from typing import NamedTuple

import numpy as np

from . import _fit, _forward, _grid, _memory, _noise, _outliers, _smoother
from ._errors import ErrorModel
from ._fit import Gates, Options
from ._grid import BEND, HINT, READING, SILENCE
from ._memory import CHANCE, LAG, MEAN, MIXED, NOISE, OFFSET
from ._noise import FROM_HEIGHT, FROM_SNR, GIVEN
from ._smoother import EXPECTED, EXPECTED_VARIANCE, SLOPE, VALUE, VARIANCE

# A ground sensor this far from the profile, in its unit and beyond three sigma, is set aside.
GROUND_TOLERANCE = 6.0
GROUND_FADING = 0.9
# Real air has sharper features than Gaussian process noise makes. Where the smoother irons out most of
# the scatter it irons those out too, so the variance is raised by up to this share.
FINE_STRUCTURE = 0.25
# An error that all gates share shows only over several soundings. Until then this much is allowed for, in
# the profile's unit: for a RASS, a vertical wind of 0.28 m/s. It fades as the evidence comes in.
UNSEEN_SHARED, UNSEEN_FADING = 0.48, 0.87
# A gate whose doubt is over this, in the profile's unit, says little of the instrument's usual errors.
DOUBTFUL = 0.45
FEWEST_GATES = 5
NO_SENSORS = np.empty((0, 3))


class Readings(NamedTuple):
    """Gates as an instrument gives them. What is missing or unknown is NaN."""

    height: np.ndarray
    value: np.ndarray
    std: np.ndarray
    snr: np.ndarray
    doubt: np.ndarray
    """A further error of single gates, in the profile's unit; 0 for most."""


class Profile(NamedTuple):
    """A finished sounding, with an entry for each of its gates."""

    value: np.ndarray
    std: np.ndarray
    own_variance: np.ndarray
    """The variance less the part that all gates share."""
    slope: np.ndarray
    """Per 100 m; NaN for degree 0."""
    reading_std: np.ndarray
    expected: np.ndarray
    """What the gate should have read, from everything but its own reading."""
    outlier: np.ndarray
    set_aside: list[tuple[float, float, float]]
    """The height, the value and the distance from the profile of each sensor that was not believed."""
    ground_used: bool
    """Whether the lowest sensor was."""


class Profiler:
    saved = (
        *("source", "errors", "_soundings", "_time", "_rung", "_spacing", "_ground_excess"),
        *("_forward", "_book", "_height", "_memory", "_record"),
    )

    def __init__(self, options: Options) -> None:
        self.options = options
        self._forward = _forward.fresh()
        self._forget(FROM_HEIGHT)

    @property
    def source(self) -> int:
        return self.errors.source

    @source.setter
    def source(self, source: int) -> None:
        self._forget(source)

    def restored(self) -> None:
        sizes = {len(self._height), self._memory.shape[2], self._record.shape[1]}
        if len(sizes) > 1 or self._rung not in range(len(_fit.LADDER)) or self._soundings < 0:
            raise ValueError("a profile's numbers are out of range")
        self._use_grid(self._height, self._memory, self._record, self._spacing)

    def _forget(self, source: int) -> None:
        self.errors = ErrorModel(self.options, source)
        self._soundings = 0
        self._ground_excess = 0.0
        self._time = math.nan
        self._rung = _fit.USUAL_RUNG
        self._book = np.zeros((2, MIXED + 1))
        self._use_grid(np.empty(0), _memory.empty(0), _grid.blank(0), 0.0)

    def _use_grid(self, height: np.ndarray, memory: np.ndarray, record: np.ndarray, spacing: float) -> None:
        self._height, self._memory, self._record, self._spacing = height, memory, record, spacing
        self._slow = _memory.change_links(height) if len(height) else height
        self._height_shapes = _noise.shapes(FROM_HEIGHT, height, height)

    def anchor(self, sensors: np.ndarray, height: float, reading: float) -> None:
        """Start the forward pass from ground `sensors`, unless they clash with the first gate."""
        options = self.options
        if not abs(sensors[0, 1] - reading) > options.unit * (GROUND_TOLERANCE + 0.015 * abs(height)):
            sensors = sensors.copy()
            sensors[:, 2] = np.sqrt(sensors[:, 2] ** 2 + self._ground_excess)
            _forward.start_from_ground(self._forward, options.prior, options.usual_slope, sensors)

    def advance(self, gates: Readings) -> np.ndarray:
        """The forward estimates of more gates, as `_forward.advance` gives them."""
        options, errors, (height, reading, std, snr, doubt) = self.options, self.errors, gates
        if errors.source == GIVEN:
            spread = np.where(np.isnan(std), 2 * options.unit, std * math.sqrt(errors.mix[0]))
        else:
            hint = np.where(np.isnan(snr), 0.0, snr) if errors.source == FROM_SNR else snr
            spread = np.where(np.isnan(std), errors.std(_noise.shapes(errors.source, height, hint)), std)
        spread = np.hypot(spread, options.unit * doubt)
        # Until a sounding has been seen, a layer must not be mistaken for outliers.
        q = options.ladder[self._rung if self._soundings else _fit.USUAL_RUNG + 2]
        tuning = _forward.Tuning(
            q if options.roughness is None else options.roughness**2,
            errors.correlation,
            self._spacing,
            float(options.start_gates),
            1.5 * options.outlier_sigma,
            options.outlier_floor(self._spacing),
        )
        out = np.empty((4, len(height)))
        _forward.advance(self._forward, options.prior, tuning[:], height, reading, spread, out)
        return out

    def finish(self, time: float, gates: Readings, sensors: np.ndarray = NO_SENSORS) -> Profile:
        """End a sounding whose heights ascend. `sensors` has a row of (height, value, std) for each."""
        options, (height, reading, std, snr, doubt) = self.options, gates
        self._forward[:] = 0.0
        blind = math.isnan(np.fmax.reduce(reading))
        source, hint = _hints(std, snr)
        if blind and source != self.errors.source:
            source, hint = self.errors.source, np.ones(len(height))
        pause = abs(time - self._time)
        if source != self.errors.source or not pause < options.memory_s:
            self._forget(source)
        if blind and not self._soundings:
            nothing = [np.full(len(height), np.nan) for _ in range(6)]
            return Profile._make([*nothing, np.zeros(len(height), bool), [], False])

        places: np.ndarray | slice = slice(None)
        if height.tobytes() != self._height.tobytes():
            grid, memory, record, places = _grid.regrid(self._height, self._memory, self._record, height)
            self._use_grid(grid, memory, record, _grid.spacing(height) or self._spacing)
            listed = reading, hint, doubt
            reading, hint, doubt = np.full(len(grid), np.nan), record[HINT].copy(), np.zeros(len(grid))
            reading[places], hint[places], doubt[places] = listed

        shape, doubt = self._shapes(hint), options.unit * doubt
        wild, reading = self._screen_and_learn(reading, shape, doubt)
        spread, link = self._errors(self.errors.std(shape), doubt, self.errors.correlation)
        self._record[READING], self._record[HINT] = self._telling(reading, doubt), hint
        expected = self._remember(reading, wild, spread, link, pause)
        self._time, self._soundings = self._time if blind else time, self._soundings + 1

        smoothed, set_aside, used = self._smooth(link, doubt, sensors)
        if options.expects:
            expected = self._expect(Gates(self._height, reading, spread, link), expected, smoothed)
        ironed = np.maximum(1.0 - smoothed[VARIANCE] / self._memory[NOISE, MIXED], 0.0)
        own = smoothed[VARIANCE] * (1.0 + FINE_STRUCTURE * ironed) + self._memory[LAG, MIXED]
        common, count = self._book.item(OFFSET, MIXED), self._soundings
        if options.shared is None:
            common = max(common, (UNSEEN_SHARED * options.unit) ** 2 * UNSEEN_FADING ** (count - 1) / count)
        return Profile(
            smoothed[VALUE, places],
            np.sqrt(own + common)[places],
            own[places],
            smoothed[SLOPE, places],
            np.hypot(spread, self.errors.shared)[places],
            expected[places],
            wild[places],
            set_aside,
            used,
        )

    def _expect(self, gates: Gates, remembered: np.ndarray, smoothed: np.ndarray) -> np.ndarray:
        """The memory knows the profile's shape, and the sounding alone knows today's bends: half of each."""
        alone = smoothed[EXPECTED]
        if self._soundings > 1 and not math.isnan(np.fmax.reduce(gates.reading)):
            alone = _fit.fit(gates, self._record[BEND], self.options, self._supple_rung(), 0)[0][EXPECTED]
        return np.where(np.isnan(remembered), alone, 0.5 * (remembered + alone))

    def _supple_rung(self) -> int:
        """A process noise for one sounding, which bends more than the mean of many."""
        return min(self._rung + 2, len(_fit.LADDER) - 1)

    def _shapes(self, hint: np.ndarray) -> np.ndarray:
        source = self.errors.source
        return self._height_shapes if source == FROM_HEIGHT else _noise.shapes(source, self._height, hint)

    def _errors(
        self, std: np.ndarray, doubt: np.ndarray, correlation: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each gate's whole error, and its correlation with that below, in which doubt has no part."""
        link = _smoother.links(self._height, correlation, self._spacing)
        if not np.count_nonzero(doubt):
            return std, link
        whole = np.hypot(std, doubt)
        link[1:] *= (std / whole)[1:] * (std / whole)[:-1]
        return whole, link

    def _telling(self, reading: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        """The readings to learn the errors from: not the doubtful ones, if enough others remain."""
        if not np.count_nonzero(doubt):
            return reading
        sound = np.where(doubt > DOUBTFUL * self.options.unit, np.nan, reading)
        return sound if np.count_nonzero(~np.isnan(sound)) >= FEWEST_GATES else reading

    def _seed(self, reading: np.ndarray, shape: np.ndarray, doubt: np.ndarray) -> None:
        self.errors.seed(
            self._height, self._telling(reading, doubt), shape, self._spacing, self._record[BEND]
        )

    def _screen_and_learn(
        self, reading: np.ndarray, shape: np.ndarray, doubt: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The outliers, and the readings without them."""
        options, errors, height = self.options, self.errors, self._height
        wild = np.zeros(len(height), bool)
        if not errors.seeded:
            self._seed(reading, shape, doubt)
            self._screen_alone(reading, shape, doubt, wild, reseed=True)
            return wild, np.where(wild, np.nan, reading)

        before, shared = errors.std(shape), errors.shared
        if options.outlier_sigma < math.inf:
            spread, link = self._errors(before, doubt, errors.correlation)
            limits = options.unit, options.outlier_sigma, options.outlier_floor(self._spacing)
            untested = np.empty(len(height), bool)
            if _outliers.against_memory(
                self._memory, reading, spread, self._slow, link, *limits, wild, untested
            ):
                alone = wild.copy()
                self._screen_alone(reading, shape, doubt, alone, reseed=False)
                wild |= alone & untested
            reading = np.where(wild, np.nan, reading)
        earlier = self._shapes(self._record[HINT])
        difference = self._telling(reading, doubt) - self._record[READING]
        learnt = errors.learn(height, difference, shape, earlier, self._spacing)
        if not learnt and np.count_nonzero(~np.isnan(reading)) > 2 * errors.evidence[_noise.COUNT, 0, 0]:
            self._seed(reading, shape, doubt)
        # What was thought of the earlier soundings' errors changes too.
        if errors.source == FROM_HEIGHT:
            self._memory[NOISE] *= (errors.std(shape) / before) ** 2
        if errors.shared != shared:
            revised = self._book[OFFSET] + (errors.shared**2 - shared**2) / self._soundings
            self._book[OFFSET] = np.maximum(revised, 0.0)
        return wild, reading

    def _screen_alone(
        self, reading: np.ndarray, shape: np.ndarray, doubt: np.ndarray, wild: np.ndarray, reseed: bool
    ) -> None:
        """Flag outliers by this sounding alone. With `reseed` the errors are learnt again without them."""
        options, errors, height = self.options, self.errors, self._height
        if options.outlier_sigma == math.inf or np.count_nonzero(~np.isnan(reading)) < FEWEST_GATES:
            return
        limits = (
            options.outlier_sigma,
            options.outlier_floor(self._spacing),
            (0.02, 1.0) if reseed else (1.0, 400.0),
        )
        # Left free, q would grow until it explained a run of wild gates, so it is held once it is known.
        rung, reach = (self._rung, 1) if reseed else (self._supple_rung(), 0)
        for _ in range(_outliers.ROUNDS):
            spread, link = self._errors(errors.std(shape), doubt, errors.correlation)
            gates = Gates(height, np.where(wild, np.nan, reading), spread, link)
            smoothed, rung = _fit.fit(gates, self._record[BEND], options, rung, reach)
            flags = wild.copy()
            changed = _outliers.judge(
                reading, smoothed[EXPECTED], smoothed[EXPECTED_VARIANCE], flags, *limits
            )
            if not changed or 2 * flags.sum() > np.count_nonzero(~np.isnan(reading)):
                break
            wild[:] = flags
            if reseed:
                self._seed(np.where(wild, np.nan, reading), shape, doubt)

    def _remember(
        self, reading: np.ndarray, wild: np.ndarray, std: np.ndarray, link: np.ndarray, pause: float
    ) -> np.ndarray:
        silence = self._record[SILENCE] = (self._record[SILENCE] + 1 + wild) * np.isnan(reading)
        np.copyto(self._memory[NOISE], np.inf, where=silence >= _grid.LONGEST_SILENCE)
        pause = pause if self._soundings else 0.0
        prior = _memory.regime_prior(pause)
        if self._soundings < 2:
            self._book[CHANCE] = 0.0
        shared, unit = self.errors.shared, self.options.unit
        return _memory.absorb(
            self._memory, self._book, reading, std, self._slow, link, shared, unit, prior, pause
        )

    def _smooth(
        self, link: np.ndarray, doubt: np.ndarray, sensors: np.ndarray
    ) -> tuple[np.ndarray, list[tuple[float, float, float]], bool]:
        """Smooth the memory. Ground sensors are gates below the first, with errors of their own."""
        options = self.options
        known = self._memory[NOISE, MIXED] < np.inf
        if not np.count_nonzero(known):
            return np.full((5, len(known)), np.nan), [], False
        below = len(sensors)
        columns = np.empty((5, below + len(known)))
        gates, bend = Gates(*columns[:4]), columns[4]
        gates.height[below:], gates.link[below:], bend[below:] = self._height, link, self._record[BEND]
        gates.reading[below:] = np.where(known, self._memory[MEAN, MIXED], np.nan)
        gates.std[below:] = np.sqrt(np.where(known, self._memory[NOISE, MIXED], 1.0))
        for k in range(below):
            columns[:, k] = min(sensors[k, 0], self._height[0]), np.nan, 1.0, 0.0, 1.0
        set_aside = []
        if below or options.steep < math.inf:
            alone, self._rung = _fit.fit(gates, bend, options, self._rung, 0 if self._soundings > 2 else 1)
            if self._soundings > 1:
                _smoother.loosen(alone[SLOPE], options.steep, bend)
                self._record[BEND] = bend[below:]
            set_aside = self._weigh_sensors(sensors, alone, gates)
        if self._soundings > 1:
            smoothed, self._rung = _fit.fit(gates, bend, options, self._rung, 2)
        else:
            smoothed = self._fit_rivals(gates, bend, doubt)
        return smoothed[:, below:], set_aside, below > 0 and not math.isnan(gates.reading[0])

    def _weigh_sensors(
        self, sensors: np.ndarray, alone: np.ndarray, gates: Gates
    ) -> list[tuple[float, float, float]]:
        """Enter the sensors that agree with the profile `alone` into `gates`, and return the others.

        The air at a sensor may differ from the air aloft. Its misses, past and present, tell by how much.
        """
        unit, set_aside = self.options.unit, []
        common = self._book.item(OFFSET, MIXED) + self._memory.item(LAG, MIXED, 0)
        for k, (height, value, std) in enumerate(sensors.tolist()):
            miss, doubt = value - alone.item(VALUE, k), alone.item(VARIANCE, k) + common
            if math.isnan(miss + doubt):
                continue
            excess = min(4 * max(miss * miss - 4 * (doubt + std * std), 0.0), (20 * unit) ** 2)
            if k == 0:
                self._ground_excess += (1 - GROUND_FADING) * (excess - self._ground_excess)
            if abs(miss) > GROUND_TOLERANCE * unit + 3 * math.sqrt(doubt):
                set_aside.append((height, value, miss))
            else:
                gates.reading[k] = value
                gates.std[k] = math.sqrt(std * std + common + max(excess, self._ground_excess))
        return set_aside

    def _fit_rivals(self, gates: Gates, bend: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        """One sounding leaves the errors' correlation in doubt, so the fit is averaged over its values."""
        rivals, fits, below = self.errors.rivals(), [], len(bend) - len(doubt)
        own = np.sqrt(np.maximum(gates.std[below:] ** 2 - doubt**2, 1e-6 * doubt**2))
        for _, correlation, factor in rivals:
            std, link = gates.std.copy(), gates.link.copy()
            std[below:], link[below:] = self._errors(factor * own, doubt, correlation)
            fits.append(_fit.fit(gates._replace(std=std, link=link), bend, self.options, self._rung, 2)[0])
        chances, stack = [chance for chance, _, _ in rivals], np.array(fits)
        mean = np.average(stack, axis=0, weights=chances)
        mean[VARIANCE] += np.average((stack[:, VALUE] - mean[VALUE]) ** 2, axis=0, weights=chances)
        return mean


def _hints(std: np.ndarray, snr: np.ndarray) -> tuple[int, np.ndarray]:
    """Where this sounding's variances come from. A gate that lacks its hint gets the worst of the others."""
    for source, hint, worst in ((GIVEN, std, np.fmax), (FROM_SNR, snr, np.fmin)):
        if not math.isnan(filler := worst.reduce(hint)):
            return source, np.where(np.isnan(hint), filler, hint)
    return FROM_HEIGHT, np.ones(len(std))
