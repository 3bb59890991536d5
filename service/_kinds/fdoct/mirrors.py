"""The work of `samplewise calibrate`: spectra of a mirror in, a calibration with its evidence out."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....kernels.fdoct._entry import (
    Fringe,
    Imager,
    Optics,
    Solution,
    bin_um,
    find_fringes,
    sharp_to_bin,
    smooth,
    solve,
    without_spikes,
)
from ....protocols import InputError
from ..._files.reading import FileSettings
from ...kinds._adapter import Adapter
from .files import Calibration, read_background, read_spectra, write_calibration
from .plot import BLUE, GREY, ORANGE
from .settings import FdoctSettings

_MOST_SAMPLES = 1 << 20
"""Of each file. A longer one is thinned evenly."""
_PADDING, _MEASURED_ROWS = 8, 32
_ENOUGH = 0.8
"""Of the depth range."""
_FAIR, _USELESS = 1.25, 2.0
"""Widths after calibration, as multiples of the narrowest that the source allows."""
_STRAY = 0.035
"""Of `_beside`. 100 simulated mirrors and two real ones stay below 0.03; glossy tissue gives 0.04 to 0.4."""


class Peak(NamedTuple):
    profile_db: np.ndarray
    depth_bin: float
    width_bins: float
    height_db: float


class Mirror(NamedTuple):
    spectra: int
    before: Peak
    after: Peak
    limit_bins: float


class Fit(NamedTuple):
    fringes: list[Fringe]
    solutions: list[Solution]
    mirrors: list[Mirror]
    worst: float
    """The widest peak after calibration, over its limit."""


def calibrate(
    kind: Adapter,
    files: Sequence[Path],
    output: Path,
    plot: Path | None,
    settings: FdoctSettings,
    reading: FileSettings,
) -> str:
    """Writes the calibration and its picture, and returns the report."""
    spectra, origins = _gather(kind, files, settings, reading)
    fringes, size = find_fringes(spectra), spectra.shape[1]
    if len(fringes) == 1 and settings.mirror_sides == "opposite" and len(files) == 2:
        # With little dispersion, equal depths on the two sides give one and the same fringe.
        each = [np.flatnonzero(origins == at) for at in range(2)]
        fringes = [
            one._replace(rows=rows[one.rows]) for rows in each for one in find_fringes(spectra[rows])[:1]
        ]
    if len(fringes) < 2:
        raise InputError(
            "These spectra do not show a mirror at two depths. Record one well away from zero delay, move it "
            "by a fifth of the depth range or more, record it again, and give both files. If they are of "
            "equal depths on the two sides of zero delay, add --set mirror_sides=opposite."
        )
    found, (fringes, solutions, mirrors, worst) = fringes, _best_fit(spectra, fringes, settings)
    if worst > _USELESS:
        bins = ", ".join(f"{fringe.cycles:.0f}" for fringe in fringes)
        raise InputError(
            f"No calibration makes the fringes near bins {bins} sharp. Each spectrum must show one mirror, "
            "unsaturated, and clear of zero delay and of the end of the depth range."
        )
    write_calibration(output, Calibration(size, settings.wavelength_range_nm, solutions))
    if plot:
        _draw(plot, mirrors, solutions[0], size)
    used = set(origins[np.concatenate([fringe.rows for fringe in fringes])].tolist())
    remarks = [f"No depth was taken from {path}." for at, path in enumerate(files) if at not in used]
    if left := [f"{each.cycles:.0f}" for each in found if not any(each is kept for kept in fringes)]:
        remarks.append(
            f"What lies near bin {', '.join(left)} does not fit the other depths, and was left out."
        )
    if worst > _FAIR:
        remarks.append(
            "A mirror stays wider than the source allows. Check for saturation and stray reflections."
        )
    if (stray := np.median([_beside(mirror) for mirror in mirrors])) > _STRAY:
        remarks.append(
            f"This does not look like a mirror: {stray:.0%} as much light lies beside the peak as in it,\n"
            "so the calibration may blur other depths. Record a mirror or a bare glass surface."
        )
    sharp_to = min(sharp_to_bin(fringes, solution.sides) for solution in solutions)
    if sharp_to < _ENOUGH * size / 2:
        remarks.append(
            f"The calibration holds to bin {sharp_to} of {size // 2}, and may blur what lies deeper.\n"
            "Record more spectra at each depth, or add a deeper mirror."
        )
    if len(solutions) > 1:
        remarks.append(
            "These depths fit as well on the same side of zero delay as on opposite sides.\n"
            "The file holds both solutions, and imaging takes the sharper. A further depth settles it,\n"
            "and so does --set mirror_sides=same or opposite."
        )
    return "\n".join([*_table(mirrors, solutions[0].sides, settings, size), *remarks])


def _fit(spectra: np.ndarray, fringes: list[Fringe], settings: FdoctSettings) -> Fit:
    solutions = solve(fringes, {"auto": None, "same": True, "opposite": False}[settings.mirror_sides])
    if not solutions:
        return Fit(fringes, [], [], np.inf)
    sided = zip(fringes, solutions[0].sides, strict=True)
    mirrors = [_measure(spectra, fringe, side, solutions[0], settings) for fringe, side in sided]
    return Fit(fringes, solutions, mirrors, max(each.after.width_bins / each.limit_bins for each in mirrors))


def _best_fit(spectra: np.ndarray, fringes: list[Fringe], settings: FdoctSettings) -> Fit:
    """While some depth stays blurred, the fringe with the most noise around it is left out, up to a third."""
    fits = [_fit(spectra, fringes, settings)]
    while fits[-1].worst > _FAIR and len(fits) <= len(fits[0].fringes) / 3:
        noisiest = min(fringes, key=lambda fringe: fringe.weight.sum())
        fringes = [fringe for fringe in fringes if fringe is not noisiest]
        fits.append(_fit(spectra, fringes, settings))
    return fits[-1] if fits[-1].worst <= _FAIR else fits[0]


def _gather(
    kind: Adapter, files: Sequence[Path], settings: FdoctSettings, reading: FileSettings
) -> tuple[np.ndarray, np.ndarray]:
    """The spectra, and which file each is from."""
    parts = []
    for path in files:
        kept, seen, step = [], 0, 1
        for batch in read_spectra(kind, path, settings, reading):
            kept += list(batch[-seen % step :: step].astype(float))
            seen += len(batch)
            while len(kept) * batch.shape[1] > _MOST_SAMPLES:
                kept, step = kept[::2], step * 2
        parts.append(np.array(kept))
    if len({part.shape[1] for part in parts}) > 1:
        lengths = ", ".join(f"{part.shape[1]} in {path}" for path, part in zip(files, parts, strict=True))
        raise InputError(f"The spectra differ in length: {lengths}. Record them all in the same way.")
    spectra = np.concatenate(parts)
    if isinstance(settings.background, Path):
        spectra -= read_background(kind, settings.background, spectra.shape[1])
    return without_spikes(spectra), np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def _measure(
    spectra: np.ndarray, fringe: Fringe, side: int, solution: Solution, settings: FdoctSettings
) -> Mirror:
    rows, size = spectra[fringe.rows[:_MEASURED_ROWS]], spectra.shape[1]
    rows = rows - smooth(rows)
    (positions, phase), steps = solution.optics(size), np.arange(size)
    ideal = np.interp(positions, steps, fringe.amplitude) * np.cos(np.pi / 2 * steps)
    plain, calibrated = (
        Imager(optics, settings.window, _PADDING)
        for optics in (Optics(None, np.zeros(size)), Optics(positions, side * phase))
    )
    near = fringe.cycles
    limit = _peak(plain, ideal[None], size / 4).width_bins
    return Mirror(len(fringe.rows), _peak(plain, rows, near), _peak(calibrated, rows, near), limit)


def _beside(mirror: Mirror) -> float:
    """The power above the noise within 25 widths of the calibrated peak, over that of the peak itself."""
    power, depth = 10 ** (mirror.after.profile_db / 10), mirror.after.depth_bin
    power -= 1.3 * np.quantile(power, 0.3)
    bins = np.arange(len(power)) / _PADDING
    widths = abs(bins - depth) / mirror.limit_bins
    return float(power[(widths > 2) & (widths < 25) & (bins > depth / 2)].sum() / power[widths <= 2].sum())


def _peak(imager: Imager, rows: np.ndarray, near_bin: float) -> Peak:
    """The width is between the outermost points at half the height, in amplitude."""
    levels = imager.image(rows).images["intensity_db"].astype(float)
    profile = 10 * np.log10(np.mean(10 ** (levels / 10), axis=0))
    start, end = (int(np.clip(share * near_bin * _PADDING, 1, len(profile) - 1)) for share in (0.7, 1.3))
    top = start + int(profile[start:end].argmax())
    over = 10 ** ((profile - profile[top]) / 20) - 0.5
    first, last = start + np.flatnonzero(over[start:end] > 0)[[0, -1]]
    beyond = sum(
        over[at] / max(over[at] - over[out], over[at]) for at, out in ((first, first - 1), (last, last + 1))
    )
    return Peak(profile, top / _PADDING, (last - first + beyond) / _PADDING, profile[top])


def _table(mirrors: list[Mirror], sides: list[int], settings: FdoctSettings, size: int) -> list[str]:
    scale, unit = (
        (bin_um(settings.wavelength_range_nm, size), "µm") if settings.wavelength_range_nm else (1, "bins")
    )
    top = mirrors[0].after.height_db
    lines = [
        f"{'':25}{f'Width at half height, {unit}':>27}{'Roll-off, dB':>18}",
        f"{f'Depth, {unit}':>12}{'Side':>5}{'Spectra':>8}"
        + "".join(f"{word:>9}" for word in ("before", "after", "limit", "before", "after")),
    ]
    for side, (count, before, after, limit) in zip(sides, mirrors, strict=True):
        widths = "".join(f"{width * scale:9.2f}" for width in (before.width_bins, after.width_bins, limit))
        heights = "".join(f"{peak.height_db - top:9.1f}" for peak in (before, after))
        lines.append(
            f"{after.depth_bin * scale:12.1f}{'+' if side > 0 else '-':>5}{count:8}{widths}{heights}"
        )
    return lines


def _draw(path: Path, mirrors: list[Mirror], solution: Solution, size: int) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplot_mosaic([["peaks"] * 3, ["width", "k", "dispersion"]], height_ratios=[3, 2])
    depths = [mirror.after.depth_bin for mirror in mirrors]
    for name, colour in ("before", GREY), ("after", BLUE):
        peaks: list[Peak] = [getattr(mirror, name) for mirror in mirrors]
        for peak in peaks:
            axes["peaks"].plot(
                np.arange(len(peak.profile_db)) / _PADDING, peak.profile_db, color=colour, lw=0.7
            )
        tops = [peak.depth_bin for peak in peaks], [peak.height_db for peak in peaks]
        axes["peaks"].plot(*tops, "o--", color=colour, label=name)
        axes["width"].plot(depths, [peak.width_bins for peak in peaks], "o-", color=colour, label=name)
    axes["width"].plot(depths, [mirror.limit_bins for mirror in mirrors], ":", color=ORANGE, label="limit")
    top, even = (
        max(mirror.after.height_db for mirror in mirrors),
        np.linspace(0, size - 1, len(solution.wavenumber)),
    )
    axes["k"].plot(even, solution.wavenumber * (size - 1) - even, color=BLUE)
    axes["dispersion"].plot(even, solution.dispersion_rad, color=BLUE)
    axes["peaks"].set(
        title="Roll-off",
        xlabel="depth (bins)",
        ylabel="intensity (dB)",
        xlim=(0, size / 2),
        ylim=(top - 70, top + 5),
    )
    axes["width"].set(title="Resolution", xlabel="depth (bins)", ylabel="width at half height (bins)", ylim=0)
    axes["k"].set(title="Wavenumber", xlabel="sample", ylabel="departure from even steps (samples)")
    axes["dispersion"].set(title="Dispersion", xlabel="sample", ylabel="phase (rad)")
    axes["peaks"].legend()
    axes["width"].legend()
    figure.savefig(path, dpi=110)
