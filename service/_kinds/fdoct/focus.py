"""Chooses the optics from some spectra: the dispersion if none is known, or else the calibration's side."""

from typing import Any, NamedTuple

import numpy as np

from ....kernels.fdoct._entry import Imager, Optics, find_dispersion, phase_rad, sharpnesses
from ....protocols import InputError
from .files import Calibration
from .settings import FdoctSettings

_CLEARLY_SHARPER = 1.02
_MISFIT = 1.5
"""A calibration that leaves the image this much less sharp than none at all is another instrument's."""
_SIGNS = {"same": (1,), "opposite": (-1,), "auto": (1, -1)}


class Remark(NamedTuple):
    subject: str
    text: str
    fields: dict[str, Any]


class Focus:
    saved = ("settled", "digest", "solution", "sign", "terms", "clutter_db")

    def __init__(self, settings: FdoctSettings, calibration: Calibration | None) -> None:
        self._settings, self._calibration = settings, calibration
        self._solutions = calibration.solutions if calibration else []
        self._curves = (
            [each.optics(calibration.samples) for each in calibration.solutions] if calibration else []
        )
        sides = settings.mirror_sides
        allowed = [at for at, each in enumerate(self._solutions) if sides in ("auto", _sides(each.sides))]
        if self._solutions and not allowed:
            raise InputError(
                f"The calibration has no solution with mirror_sides={sides}. "
                "Leave that unset, or calibrate with it."
            )
        signs = (1,) if settings.dispersion_rad else _SIGNS[settings.sample_side]
        self._choices = [(at, sign) for at in allowed or [0] for sign in signs]
        self._forget()

    def _forget(self) -> None:
        self.settled, self.digest = False, self._calibration.digest if self._calibration else ""
        self.solution, self.sign = self._choices[0]
        self.terms = self._settings.dispersion_rad or (0.0, 0.0)
        self.clutter_db = np.zeros(0, np.float32)
        self.imager: Imager | None = None

    def choose(self, fringes: np.ndarray) -> list[Remark]:
        """From whole spectra less their background. It stays unsettled if they show nothing."""
        samples, remarks = fringes.shape[1], []
        if self._solutions:
            remarks = self._choose_side(fringes)
        elif self._settings.dispersion_rad:
            self.settled = True
        elif terms := find_dispersion(fringes, self._optics(0, 1, samples).positions):
            self.settled, self.terms = True, terms
            pin = f"dispersion_rad={terms[0]:g},{terms[1]:g}"
            text = f"The dispersion was found from the spectra. To pin it, set {pin}."
            remarks = [Remark("focus", text, {"dispersion_rad": list(terms)})]
        else:
            text = "The spectra show nothing to find the dispersion from. None is taken out until they do."
            remarks = [Remark("unfocused", text, {})]
        self.imager = self._build(samples)
        self.imager.learn_clutter(fringes)
        self.clutter_db = self.imager.clutter_db
        return remarks

    def _choose_side(self, fringes: np.ndarray) -> list[Remark]:
        samples = fringes.shape[1]
        candidates = [self._optics(*choice, samples) for choice in self._choices]
        if not (scores := sharpnesses(fringes, [*candidates, Optics(None, np.zeros(samples))])):
            self.settled = len(candidates) == 1
            return []
        *scores, plain = scores
        best = next(at for at, score in enumerate(scores) if score * _CLEARLY_SHARPER >= max(scores))
        self.solution, self.sign = self._choices[best]
        # At a calibration's own depths both of its solutions are sharp, so the choice waits for other depths.
        self.settled = all(
            solution == self.solution or score * _CLEARLY_SHARPER < scores[best]
            for (solution, _), score in zip(self._choices, scores, strict=True)
        )
        if plain > _MISFIT * scores[best]:
            text = "These spectra are sharper without the calibration. Calibrate this instrument again."
            return [Remark("misfit", text, {})]
        pins = {"sample_side": "same" if self.sign > 0 else "opposite"}
        if len(self._solutions) > 1:
            pins["mirror_sides"] = _sides(self._solutions[self.solution].sides)
        text = " and ".join(f"{name}={value}" for name, value in pins.items())
        remark = Remark("focus", f"The image is sharpest with {text}. Set that to pin it.", pins)
        return [remark] if self.settled and len(scores) > 1 else []

    def _optics(self, solution: int, sign: int, samples: int) -> Optics:
        if not self._solutions:
            return Optics(self._calibration and self._calibration.positions, phase_rad(self.terms, samples))
        positions, phase = self._curves[solution]
        return Optics(
            positions, phase_rad(self.terms, samples) if self._settings.dispersion_rad else sign * phase
        )

    def _build(self, samples: int) -> Imager:
        return Imager(
            self._optics(self.solution, self.sign, samples), self._settings.window, self._settings.padding
        )

    def resume(self, samples: int) -> None:
        """After a restore. If the calibration's file has changed since, the choice is made anew."""
        if self.digest != (self._calibration.digest if self._calibration else ""):
            self._forget()
        elif len(self.clutter_db):
            self.imager = self._build(samples)
            self.imager.clutter_db[:] = self.clutter_db


def _sides(sides: list[int]) -> str:
    return "same" if len(set(sides)) == 1 else "opposite"
