"""One stream of spectra: frame them, hold an opening to focus on, transform, report."""

import copy
import functools
from pathlib import Path
from typing import Any

import numpy as np

from ....kernels.fdoct._entry import (
    FEWEST_FOR_A_MEAN,
    LARGEST,
    AScans,
    Background,
    Saturation,
    bin_um,
    no_ascans,
    still_reflector,
)
from ....protocols import InputError
from ...kinds import BaseEstimator, Output
from ...kinds._contract import Block
from ...kinds._threads import map_jobs, thread_count
from . import fields
from .files import read_background, read_calibration
from .focus import Focus
from .framing import Framer
from .picture import Picture
from .settings import FdoctSettings

OPENING = 128
"""The most spectra that are held back to find the background and the focus."""
OPENING_S = 1.0
_FIRST_WAIT, _LONGEST_WAIT, _LONGEST_WAIT_S = 1024, 1 << 16, 5.0
"""Between an opening that showed nothing and the next."""
BRIDGED = 1024
"""A gap gets an empty A-scan for at most this many of its spectra."""
_MESSAGE_VALUES = 1 << 20
_STILL_SCANS = 1 << 14


class FdoctEstimator(BaseEstimator[FdoctSettings]):
    saved = (
        "_framer",
        "length",
        "_background",
        "_saturation",
        "_focus",
        "_picture",
        "opening",
        "_scan",
        "_lost",
        "_focus_at",
        "_still_at",
        "_saturated",
        "_rate_hz",
        "_frame_scans",
    )

    def start(self) -> None:
        settings = self.settings
        calibration = settings.calibration and read_calibration(settings.calibration)
        length, origin = (
            settings.scan_samples,
            "`scan_samples` is" if settings.scan_samples else "the first had",
        )
        if calibration:
            if length not in (None, calibration.samples):
                raise InputError(
                    f"The calibration is for spectra of {calibration.samples} samples, and `scan_samples` is "
                    f"{length}. Calibrate with spectra of that length."
                )
            length, origin = calibration.samples, "the calibration is for"
        self._given: np.ndarray | None = None
        if isinstance(settings.background, Path):
            self._given = read_background(self._kind, settings.background, length)  # pyright: ignore[reportArgumentType]
            length, origin = len(self._given), origin if length else "the background has"
        self._framer, self._focus = Framer(length, origin), Focus(settings, calibration)
        self._saturation, self._picture = Saturation(settings.saturation_level), Picture()
        self.length = 0
        self._range_nm = settings.wavelength_range_nm or (calibration and calibration.range_nm)
        self._fields = ("intensity_db",) if settings.fields is None else settings.fields
        self._threads = thread_count(settings.threads)
        self._held: list[np.ndarray] = []
        self._scan = 0
        """The number of the next A-scan to be published."""
        self._lost: int | None = 0
        """Rows lost before the first block showed what a row is; None if their number is unknown."""
        self._focus_at = self._still_at = self._saturated = 0
        self._rate_hz, self._frame_scans = settings.rate_hz or 0.0, settings.frame_scans or 0

    @property
    def length(self) -> int:
        return len(self._background.level)

    @length.setter
    def length(self, samples: int) -> None:
        if samples not in (0, self._framer.length):
            raise ValueError("its lengths disagree")
        memory = self.settings.background_scans if self.settings.background == "auto" else 0
        self._background = Background(samples, memory)

    @property
    def opening(self) -> np.ndarray:
        return np.concatenate([np.zeros((0, self.length), np.float32), *self._held])

    @opening.setter
    def opening(self, spectra: np.ndarray) -> None:
        if spectra.shape[1] != self.length:
            raise ValueError("its opening has another length")
        self._held = [spectra] if len(spectra) else []

    def restored(self) -> None:
        if self._given is not None and len(self._given) != self._framer.length:
            raise ValueError("the background has another length")
        self._focus.resume(self.length)
        self._use_given_background()

    @property
    def held(self) -> int:
        rows = sum(map(len, self._held))
        return rows * self.length + len(self._framer.pending) if self._framer.flat else rows

    def take(self, block: Block, what: str) -> list[Output]:
        given = fields.parse(block)
        if not given.values.size:
            return []
        framer, skipped = copy.copy(self._framer), 0
        if self._lost:
            framer.expect(given)
            skipped = framer.skip(self._lost)
        batches = framer.add(given)
        broken, self._framer = framer.broken - self._framer.broken, framer
        outputs = self._tell_realigned() if self._lost is None else []
        self._scan, self._lost = self._scan + skipped, 0
        self._rate_hz = self.settings.rate_hz or block.get("rate_hz") or self._rate_hz
        self._frame_scans = self.settings.frame_scans or given.frame_scans or self._frame_scans
        text = f"Spectra with fewer than {framer.length} samples are left empty: {framer.broken} so far."
        outputs += self.tell("broken", text, at=framer.broken) if broken else []
        return self._with_view(outputs + self._pass(batches), block.get("timestamp"))

    def gap(self, samples: int | None) -> list[Output]:
        if samples is not None and samples <= 0:
            return []
        if self._framer.flat is None:
            self._lost = None if samples is None or self._lost is None else self._lost + samples
            return []
        outputs = self._tell_realigned() if samples is None else []
        lost = self._framer.skip(samples)
        if self._framer.length:
            outputs += self._pass([np.full((min(lost, BRIDGED), self._framer.length), np.nan, np.float32)])
            self._scan += max(lost - BRIDGED, 0)
        return self._with_view(outputs)

    def pause(self, silent_s: float) -> list[Output]:
        period_s = self.length / self._rate_hz if self._rate_hz else 0.0
        return self._with_view(self._open() if silent_s >= max(OPENING_S, 4 * period_s) else [], due=True)

    def finish(self) -> list[Output]:
        batches, left = self._framer.finish()
        if left and not self.length:
            raise InputError(
                f"The input has {left} samples, and a spectrum needs {self._framer.length}. "
                "Check scan_samples and the calibration."
            )
        outputs = self._with_view(self._pass(batches) + self._open(), due=True)
        if left:
            text = f"The last {left} samples are not a whole spectrum of {self.length}, and were left out."
            outputs = self.tell("broken", text, at=self._framer.broken + 1, final=True) + outputs
        outputs = self._tell_saturated(final=True) + outputs
        if not outputs or outputs[-1].what != "estimates":
            outputs.append(self._estimates(self._empty(0), np.zeros(0, bool)))
        return outputs

    def _pass(self, batches: list[np.ndarray]) -> list[Output]:
        """Spectra go straight through, except those of an opening."""
        outputs = []
        for spectra in batches:
            if not self.length:
                self.length = spectra.shape[1]
                self._use_given_background()
            while len(spectra):
                size = len(spectra) if self._focus.settled else self._focus_at - self._scan
                if size > 0 and self._focus.imager:
                    outputs += self._image(spectra[:size])
                else:
                    wanted = self._scans_in(OPENING_S, FEWEST_FOR_A_MEAN, OPENING)
                    size = max(wanted - sum(map(len, self._held)), 1)
                    with np.errstate(over="ignore"):
                        self._held.append(spectra[:size].astype(np.float32))
                    outputs += self._open() if sum(map(len, self._held)) >= wanted else []
                spectra = spectra[size:]
        return outputs

    def _scans_in(self, seconds: float, fewest: int, most: int) -> int:
        """`most` if the rate is not known."""
        return min(max(int(seconds * self._rate_hz / self.length), fewest), most) if self._rate_hz else most

    def _use_given_background(self) -> None:
        if self._given is not None and self.length:
            self._background.level[:] = self._given

    def _open(self) -> list[Output]:
        if not self._held:
            return []
        spectra, self._held, outputs = self.opening, [], []
        if len(whole := spectra[(np.abs(spectra) < LARGEST).all(axis=1)]):
            if self.settings.background == "auto" and not self._background.is_a_mean:
                self._background.begin(whole)
                if not self._background.is_a_mean:
                    text = "The spectra are too few for a mean, so the background is their smooth shape."
                    outputs += self.tell("few", text)
            self._saturation.begin(whole)
            for subject, text, about in self._focus.choose(whole - self._background.level):
                outputs += self.tell(subject, text, **about)
            wait = min(max(3 * self._scan, _FIRST_WAIT), self._scans_in(_LONGEST_WAIT_S, 0, _LONGEST_WAIT))
            self._focus_at = self._scan + len(spectra) + wait
        return outputs + self._image(spectra)

    def _image(self, spectra: np.ndarray) -> list[Output]:
        imager, outputs = self._focus.imager, []
        spread = functools.partial(map_jobs, threads=self._threads)
        most = max(_MESSAGE_VALUES // (self._bins * max(len(self._fields), 1)) // 32 * 32, 2)
        for start in range(0, len(spectra), most):
            part = spectra[start : start + most]
            if imager:
                ascans = imager.image(part, self._background, self._fields, self._threads, spread)
            else:
                ascans = self._empty(len(part))
            saturated = self._saturation.flags(part, ascans.extremes)
            if saturated.any():
                self._saturated += int(saturated.sum())
                outputs += self._tell_saturated()
            outputs += [*self._tell_still(ascans), self._estimates(ascans, saturated)]
            self._picture.add(self._scan, ascans, part[-1], self._frame_scans)
            self._scan += len(part)
        return outputs

    @property
    def _bins(self) -> int:
        return self.length * self.settings.padding // 2

    @property
    def _bin_um(self) -> float | None:
        if not (self._range_nm and self.length):
            return None
        return bin_um(self._range_nm, self.length) / self.settings.padding

    def _empty(self, rows: int) -> AScans:
        return no_ascans(rows, self._bins, self._fields)

    def _estimates(self, ascans: AScans, saturated: np.ndarray) -> Output:
        scan = np.arange(self._scan, self._scan + len(saturated))
        found: dict[str, Any] = {"scan": scan} | (
            {"frame": scan // self._frame_scans} if self._frame_scans else {}
        )
        found |= {name: ascans.images[name] for name in self._fields}
        depths = {
            "surface": ascans.surface_bin,
            "peak": ascans.peaks_bin[:, 0].copy(),
            "peaks": ascans.peaks_bin,
        }
        found |= {f"{name}_bin": bins for name, bins in depths.items()}
        if scale := self._bin_um:
            found |= {f"{name}_um": bins * scale for name, bins in depths.items()} | {"bin_um": scale}
        found |= {
            "peak_db": ascans.peaks_db[:, 0].copy(),
            "peaks_db": ascans.peaks_db,
            "noise_db": ascans.noise_db,
        }
        return Output("estimates", found | {"saturated": saturated, "missing": np.isnan(ascans.extremes)})

    def _tell_realigned(self) -> list[Output]:
        text = "An unknown number of samples was lost. The next one is taken for the start of a spectrum."
        return self.tell("realigned", text) if self._framer.flat else []

    def _tell_saturated(self, final: bool = False) -> list[Output]:
        text = f"Saturated spectra, which show false echoes: {self._saturated}. Lower the light or the gain."
        return self.tell("saturated", text, at=self._saturated, final=final) if self._saturated else []

    def _tell_still(self, ascans: AScans) -> list[Output]:
        if not (self._scan >= self._still_at and self._background.is_a_mean and self._focus.imager):
            return []
        self._still_at = self._scan + self._scans_in(_LONGEST_WAIT_S, OPENING, _STILL_SCANS)
        if (depth := still_reflector(self._focus.imager, self._background.level, ascans)) is None:
            return []
        text = (
            f"The running background is removing a flat, still reflector at bin {depth:.0f}, as strong "
            "as anything in the image. To see it, set background to none or to a file made with no sample."
        )
        return self.tell("still", text, depth_bin=depth)

    def _with_view(self, outputs: list[Output], timestamp: Any = None, due: bool = False) -> list[Output]:
        picture, timestamp = self._picture, timestamp if isinstance(timestamp, float) else None
        if picture.end == picture.shown or not (
            due or picture.is_due(self._rate_hz / self.length, timestamp)
        ):
            return outputs
        about = {"saturated_scans": self._saturated, "bin_um": self._bin_um, "rate_hz": self._rate_hz or None}
        view = picture.show(timestamp) | about | {"background": self._background.level.copy()}
        return [Output("view", view), *outputs]
