"""The column writers, read back by other people's readers."""

import csv
import io
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from samplewise.protocols import InputError
from samplewise.service._files import csv_text, parquet
from samplewise.service._files.writing import ENDINGS, check_output, column_writer


def write(path, *parts):
    writer = column_writer(path)
    for part in parts:
        writer.add(part)
    writer.close()
    return path


def load(path):
    """Each column as a list, with None for an empty cell."""
    if path.suffix == ".csv":
        with path.open(newline="", encoding="utf-8") as file:
            names, *rows = csv.reader(file)
        assert {len(row) for row in rows} <= {len(names)}
        columns = {name: [parsed(row[at]) for row in rows] for at, name in enumerate(names)}
    elif path.suffix == ".json":
        columns = json.loads(path.read_bytes(), parse_constant=pytest.fail)
    elif path.suffix == ".parquet":
        columns = pq.read_table(path).to_pydict()
    else:
        with np.load(path, allow_pickle=False) as archive:
            columns = {name: archive[name].tolist() for name in archive}
    return {name: [None if v != v or v == "" else v for v in values] for name, values in columns.items()}


def parsed(cell):
    try:
        return json.loads(cell)
    except ValueError:
        return cell


@pytest.mark.parametrize("ending", ENDINGS)
def test_every_sort_of_column_comes_back(tmp_path, ending):
    first = {
        "n": np.array([1, 2], ">i4"),
        "x": np.array([0.1, np.nan]),
        "plot": np.ma.masked_less([7, -1], 0),
        "name": np.array(["", 'a,"é"\nb']),
        "ok": np.array([True, False]),
    }
    second = {"n": np.array([2**40]), "x": np.array([0.5], "f4"), "name": np.array(["much longer"])}
    second |= {"ok": np.array([True]), "late": np.array([3])}
    nothing = {name: np.empty(0) for name in first}
    assert load(write(tmp_path / f"out{ending}", nothing, first, second, nothing)) == {
        "n": [1, 2, 2**40],
        "x": [0.1, None, 0.5],
        "plot": [7, None, None],
        "name": [None, 'a,"é"\nb', "much longer"],
        "ok": [True, False, True],
        "late": [None, None, 3],
    }


@pytest.mark.parametrize("ending", ENDINGS)
def test_no_rows_still_give_the_names(tmp_path, ending):
    assert load(write(tmp_path / f"out{ending}", {"x": np.empty(0), "s": np.empty(0, "U1")})) == {
        "x": [],
        "s": [],
    }


@given(st.sampled_from(["f8", "f4", "i8", "u1"]).flatmap(lambda dtype: arrays(dtype, (5, 2))))
def test_csv_numbers_read_back_to_the_bit(grid):
    parse = int if grid.dtype.kind in "iu" else lambda cell: float(cell or "nan")
    rows = csv.reader(io.StringIO(csv_text.rows(list(grid.T)).decode()))
    np.testing.assert_array_equal(np.array([[parse(cell) for cell in row] for row in rows], grid.dtype), grid)


@pytest.mark.parametrize("separator", ",;\t")
def test_text_never_becomes_a_formula(tmp_path, separator):
    texts = ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", " =1", "a;=1", "a\t=1", 'a;"=1', "a\n=1", "\r=1"]
    path = write(tmp_path / "out.csv", {"x": np.zeros(len(texts)), "=name": np.array(texts)})
    with path.open(newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert len(cells) > len(texts)
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


@pytest.mark.parametrize("ending", ENDINGS)
def test_memory_does_not_grow_with_the_rows(tmp_path, ending, monkeypatch):
    monkeypatch.setattr(parquet, "_GROUP_VALUES", 1 << 13)
    part, peaks = {"x": np.random.default_rng(0).normal(size=10_000)}, []
    for count in (3, 15):
        tracemalloc.start()
        path = write(tmp_path / f"out{ending}", *[part] * count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    assert load(path)["x"] == part["x"].tolist() * 15


def test_an_output_is_never_the_input_under_another_name(tmp_path):
    source = tmp_path / "in.csv"
    source.write_text("1\n")
    (tmp_path / "soft.csv").symlink_to(source)
    (tmp_path / "hard.csv").hardlink_to(source)
    for name in ("in.csv", "soft.csv", "hard.csv", f"../{tmp_path.name}/in.csv"):
        with pytest.raises(InputError, match="would replace"):
            check_output(tmp_path / name, ENDINGS, source)


def test_parquet_keeps_whole_numbers_and_arrays_across_its_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_GROUP_VALUES", 50)
    maps = np.arange(40 * 6, dtype="f4").reshape(40, 2, 3)
    plots = np.ma.masked_equal(np.arange(40) % 3, 0)
    parts = ({"plot": plots[at : at + 7], "map": maps[at : at + 7]} for at in range(0, 40, 7))
    table = pq.read_table(write(tmp_path / "out.parquet", *parts))
    assert table["plot"].type == "int64" and table["plot"].num_chunks == 6
    assert table.to_pydict() == {"plot": plots.tolist(), "map": maps.tolist()}


def test_parquet_output_has_the_layout_of_version_1(tmp_path):
    stored = pq.read_table(Path(__file__).parents[1] / "stored" / "parquet-1" / "tracks.parquet")
    columns = {"time_s": np.array([0.5, np.nan]), "plot": np.ma.masked_less([7, -1], 0)}
    columns |= {"callsign": np.array(["", "SIM001"]), "last": np.array([False, True])}
    written = pq.read_table(write(tmp_path / "out.parquet", columns))
    assert stored.schema.metadata[b"samplewise_format"] == b"1" and written.equals(
        stored, check_metadata=True
    )
