"""The files that settings name: calibrations, makers' tables and backgrounds."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
import orjson
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ....kernels.fdoct._entry import Solution, even_steps
from ....protocols import InputError
from ....protocols._formats.tables import read_tables
from ..._files.reading import FileSettings, Missing, read_blocks
from ...kinds._adapter import Adapter
from .fields import checked_length, is_monotonic, parse
from .framing import Framer
from .settings import LONGEST, SHORTEST, FdoctSettings, is_range_nm

FORMAT, VERSION = "samplewise.fdoct.calibration", 1


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class _StoredSolution(_Stored):
    sides: list[Literal[1, -1]]
    wavenumber: Annotated[list[float], Field(min_length=4)]
    dispersion_rad: list[Annotated[float, Field(gt=-1e6, lt=1e6)]]

    @model_validator(mode="after")
    def _is_a_pair_of_curves(self) -> Self:
        if len(self.wavenumber) != len(self.dispersion_rad) or not is_monotonic(np.array(self.wavenumber)):
            raise ValueError("`wavenumber` must only rise, and have as many values as `dispersion_rad`")
        return self


class _StoredCalibration(_Stored):
    scan_samples: Annotated[int, Field(ge=SHORTEST, le=LONGEST)]
    wavelength_range_nm: tuple[float, float] | None = None
    solutions: Annotated[list[_StoredSolution], Field(min_length=1, max_length=8)]


class Calibration(NamedTuple):
    samples: int
    range_nm: tuple[float, float] | None
    solutions: list[Solution]
    """From mirrors, the likeliest first; empty for a maker's table."""
    positions: np.ndarray | None = None
    """From a maker's table."""
    digest: str = ""


def write_calibration(path: Path, calibration: Calibration) -> None:
    solutions = [
        {"sides": sides, "wavenumber": wavenumber.round(9), "dispersion_rad": dispersion.round(4)}
        for sides, wavenumber, dispersion in calibration.solutions
    ]
    about = {"format": FORMAT, "version": VERSION, "scan_samples": calibration.samples}
    stored = about | {"wavelength_range_nm": calibration.range_nm, "solutions": solutions}
    path.write_bytes(orjson.dumps(stored, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE))


def read_calibration(path: Path) -> Calibration:
    try:
        content = path.expanduser().read_bytes()
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
        )
        read = _from_json(text) if text.lstrip().startswith("{") else _from_table(path.expanduser())
    except (InputError, OSError) as error:
        cause = f"{error.strerror}." if isinstance(error, OSError) else error
        raise InputError(f"The calibration {path} cannot be used. {cause}") from None
    return read._replace(digest=hashlib.sha256(content).hexdigest()[:16])


def _from_json(text: str) -> Calibration:
    again = "Make it again with `samplewise calibrate`."
    try:
        content = orjson.loads(text)
        if content.get("format") != FORMAT:
            raise InputError(f"It is another sort of JSON file. {again}")
        if content.get("version") != VERSION:
            raise InputError(
                f"It has version {content.get('version')}, and this release reads {VERSION}. {again}"
            )
        stored = _StoredCalibration.model_validate(content)
    except orjson.JSONDecodeError as error:
        raise InputError(f"It is damaged: {error}. {again}") from None
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"At {'.'.join(map(str, problem['loc']))}: {problem['msg']}. {again}") from None
    if stored.wavelength_range_nm and not is_range_nm(stored.wavelength_range_nm):
        raise InputError("Its `wavelength_range_nm` must be two different wavelengths in nanometres.")
    solutions = [
        Solution(list(each.sides), np.array(each.wavenumber), np.array(each.dispersion_rad))
        for each in stored.solutions
    ]
    return Calibration(stored.scan_samples, stored.wavelength_range_nm, solutions)


def _numbers(path: Path, separator: str | None = None) -> np.ndarray:
    parts = []
    for table in read_tables(path, separator=separator):
        parts.append(np.column_stack([table.numbers(at) for at in range(len(table.columns))]).astype(float))
        if sum(part.size for part in parts) > 8 * LONGEST:
            raise InputError("It is too large to be a table with a value for each sample.")
    return np.concatenate(parts)


def _from_table(path: Path) -> Calibration:
    """One row or column of wavelengths or positions, which may have the samples' numbers beside it."""
    try:
        values = _numbers(path)
    except InputError:
        # A row like 1,800.25 could be one number, but not if what stands before the comma counts the rows.
        if not _is_numbering((values := _numbers(path, ","))[:, 0]):
            raise
    series = list(values.T if len(values) >= values.shape[1] else values)
    if len(series) > 1:
        series = [each for each in series if is_monotonic(each) and not _is_numbering(each)]
    if len(series) != 1 or not (is_monotonic(series[0]) and np.isfinite(series[0]).all()):
        raise InputError(
            "A maker's table needs one column of wavelengths or positions that only rise or only fall."
        )
    table, size = series[0], checked_length(len(series[0]))
    if -1 <= table.min() < size / 4 and size * 3 / 4 < table.max() <= size:
        counted_from = 1 if table.min() >= 1 and table.max() > size - 1 else 0
        return Calibration(size, None, [], np.clip(np.sort(table) - counted_from, 0, size - 1))
    for to_nm in 1, 1e3, 1e9:
        if table.min() * to_nm >= 300 and table.max() * to_nm <= 2600:
            return Calibration(size, (table[0] * to_nm, table[-1] * to_nm), [], even_steps(1 / table))
    raise InputError(
        f"Its values run from {table[0]:g} to {table[-1]:g}. A maker's table holds wavelengths from 300 to "
        f"2,600 nm, in nm, µm or m, or else positions among its {size} samples."
    )


def _is_numbering(values: np.ndarray) -> bool:
    return bool(values[0] <= 1 and (np.diff(values) == 1).all())


def read_spectra(
    kind: Adapter, path: Path, settings: FdoctSettings, reading: FileSettings
) -> Iterator[np.ndarray]:
    """The whole spectra of a file, some rows at a time."""
    framer, found = Framer(settings.scan_samples, "`scan_samples` is"), False

    def batches() -> Iterator[np.ndarray]:
        for item in read_blocks(kind, path, settings, reading):
            if isinstance(item, Missing):
                framer.skip(item.samples)
            elif kind.count(item[1]):
                yield from framer.add(parse(kind._reader.read(item[1])))
        yield from framer.finish()[0]

    for batch in batches():
        if len(whole := batch[(np.abs(batch, dtype=float) < 1e14).all(axis=1)]):
            found = True
            yield whole
    if not found:
        raise InputError(f"{path} holds no whole spectrum.")


def read_background(kind: Adapter, path: Path, length: int | None) -> np.ndarray:
    """The mean of a file's spectra."""
    total, rows = np.zeros(1), 0
    try:
        for batch in read_spectra(
            kind, path.expanduser(), FdoctSettings(scan_samples=length), FileSettings()
        ):
            total, rows = total + batch.sum(axis=0, dtype=float), rows + len(batch)
    except (InputError, OSError) as error:
        cause = f"{error.strerror}." if isinstance(error, OSError) else error
        raise InputError(
            f"The background {path} cannot be used. {cause} A background is `auto`, `none`, or a file that "
            "needs no settings for reading, such as .npy or CSV."
        ) from None
    return total / rows
