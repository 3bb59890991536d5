"""Reading and writing tables, beside pandas."""

import io
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from samplewise.protocols._formats.tables import read_tables
from samplewise.service._files.writing import column_writer
from tests.benchmarks.measure import best_of, table

_DISTINCT_ROWS = 50_000
_PEAK = """
import sys
{}
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""
_OURS = (
    "from samplewise.protocols._formats.tables import read_tables\nsum(map(len, read_tables(sys.argv[1])))"
)
_THEIRS = "import pandas\npandas.read_csv(sys.argv[1])"


def _frame(rows=_DISTINCT_ROWS):
    x, y, z = np.random.default_rng(0).normal(size=(3, rows))
    return pd.DataFrame({"time_s": np.arange(rows) / 100, "x": x, "y": y, "z": z})


def _save(path, frame, rows, **options):
    text = io.BytesIO()
    frame.to_csv(text, index=False, **{"float_format": "%.6f", **options})
    header, _, body = text.getvalue().partition(b"\n")
    with path.open("wb") as file:
        file.writelines([header, b"\n", *[body] * (rows // len(frame))])


def _race(path, rows, rounds, **hints):
    def ours():
        assert sum(map(len, read_tables(path))) == rows

    mine, theirs = best_of(ours, lambda: pd.read_csv(path, **hints), rounds=rounds, clock=time.process_time)
    return [f"{rows / mine / 1e6:.2f}", f"{rows / theirs / 1e6:.2f}", f"{theirs / mine:.2f}"]


def _peak_mb(code, path):
    done = subprocess.run([sys.executable, "-c", _PEAK.format(code), path], capture_output=True, check=True)
    return f"{int(done.stdout) / 1024:.0f}"


_SPEEDS = ["Samplewise, M rows/s", "pandas, M rows/s", "Ratio"]


def figure_ten_million():
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for rows in (1_000_000, 10_000_000):
            _save(path, _frame(), rows)
            lines.append([f"{rows:,}", *_race(path, rows, 2), _peak_mb(_OURS, path), _peak_mb(_THEIRS, path)])
    return table(["Rows", *_SPEEDS, "Samplewise, peak MB", "pandas, peak MB"], lines)


def figure_forms():
    frame, step, rng = _frame(), np.arange(_DISTINCT_ROWS), np.random.default_rng(1)
    moments = (np.datetime64("2024-01-01") + step * np.timedelta64(10, "ms")).astype(str)
    european = {"sep": ";", "decimal": ","}
    forms = {
        "Every digit of a double": (frame, {"float_format": None}, {}),
        "Whole numbers": ((frame * 1000).astype(int), {}, {}),
        "Semicolons, decimal commas": (frame, european, european),
        "Blanks": (frame, {"sep": " "}, {"sep": r"\s+"}),
        "CR LF": (frame, {"lineterminator": "\r\n"}, {}),
        "ISO times": (frame.assign(time_s=moments), {}, {"parse_dates": ["time_s"]}),
        "Nanosecond stamps": (frame.assign(time_s=17 * 10**17 + step * 10**7), {}, {}),
        "A text column": (frame.assign(beam=rng.choice(["east", "north", "up"], len(frame))), {}, {}),
        "1% of cells empty": (frame.mask(rng.random(frame.shape) < 0.01), {}, {}),
    }
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, (content, options, hints) in forms.items():
            _save(path, content, 2_000_000, **options)
            lines.append([name, *_race(path, 2_000_000, 2, **hints)])
    return table(["Form", *_SPEEDS], lines)


def figure_writing():
    frame = _frame(300_000).assign(sample=lambda each: each.index)
    columns = {name: frame[name].to_numpy() for name in frame}

    def write(path):
        writer = column_writer(path)
        writer.add(columns)
        writer.close()

    with tempfile.TemporaryDirectory() as folder:
        writers = {
            ending: partial(write, Path(folder) / f"out{ending}")
            for ending in (".csv", ".json", ".npz", ".parquet")
        }
        writers["pandas to_csv"] = partial(frame.to_csv, Path(folder) / "pandas.csv", index=False)
        times = best_of(*writers.values(), rounds=2, clock=time.process_time)
    rows = [
        [name, f"{len(frame) / each / 1e6:.2f}", f"{times[-1] / each:.1f}"]
        for name, each in zip(writers, times, strict=True)
    ]
    return table(["Writer", "M rows/s", "Times pandas"], rows)
