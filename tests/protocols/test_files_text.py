"""Text tables, in every form that people save them in."""

import datetime
import math
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from samplewise.protocols import InputError
from samplewise.protocols._formats import fields, layout, quick, rows, text
from samplewise.protocols._formats.lines import LineParser
from samplewise.protocols._formats.table import Table
from samplewise.protocols._formats.tables import read_tables

COUNT = 900
TIME_MS = 1_708_300_790_000 + 125 * np.arange(COUNT)  # crosses midnight, from 18 to 19 February 2024
HEIGHT = np.round(np.random.default_rng(1).uniform(100, 3000, COUNT), 1)
DOPPLER = np.round(np.random.default_rng(2).normal(0, 900, COUNT), 4)
BEAM = np.array(["east", "north", "up"] * (COUNT // 3))
NAMES = ["time_s", "height_m", "beam", "doppler_hz"]


def cells(time=lambda ms: f"{ms / 1000:.3f}", number=repr):
    columns = TIME_MS.tolist(), HEIGHT.tolist(), BEAM.tolist(), DOPPLER.tolist()
    return [[time(t), number(h), b, number(d)] for t, h, b, d in zip(*columns, strict=True)]


def saved(body=None, names=NAMES, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in [names, *(body or cells())])


def dated(pattern, hours=0):
    zone = datetime.timezone(datetime.timedelta(hours=hours))
    return cells(lambda ms: datetime.datetime.fromtimestamp(ms / 1000, zone).strftime(pattern))


def between_rows(line):
    lines = saved().splitlines(keepends=True)
    return "".join([lines[0], line, *lines[1:700], line, *lines[700:], line])


def european(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


UNITS = ["s", "m", "", "Hz"]
FORMS = {
    "clean": saved(),
    **{
        encoding: ("Température 20 °C\n" + saved()).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "cp1251": ("Данные измерений\n" + saved()).encode("cp1251"),
    "cp932": ("測定データの表\n" + saved()).encode("cp932"),
    **{f"separator {mark!r}": saved(separator=mark) for mark in (";", "\t", "|", " ", ", ", "   ", " ; ")},
    **{f"line end {end!r}": saved(end=end) for end in ("\r\n", "\r", "\r\r\n", ",\n", " \n", "\n\n")},
    **{
        f"line {line!r}": between_rows(line) for line in ("\n", "  \n", ",,,\n", "# 1,2\n", "% a\n", "// b\n")
    },
    "no last line end": saved()[:-1],
    "zeros at the end": saved() + "\0" * 3000,
    "decimal comma": saved(cells(number=lambda v: repr(v).replace(".", ",")), separator=";"),
    "decimal comma and blanks": saved(cells(number=lambda v: repr(v).replace(".", ",")), separator=" "),
    "quoted decimal comma": saved(cells(number=lambda v: f'"{european(v)}"')),
    "thousands points": saved(cells(number=european), separator=";"),
    "thousands commas": saved(cells(number=lambda v: f'"{v:,}"')),
    "thousands blanks": saved(cells(number=lambda v: european(v).replace(".", "\xa0")), separator=";"),
    "exponents": saved(cells(number=lambda v: f"{v:+.10E}")),
    "Fortran": saved(cells(number=lambda v: f"{v:.10E}".replace("E", "D"))),
    "typographic minus": saved(cells(number=lambda v: repr(v).replace("-", "−"))),
    "all quoted": saved([[f'"{cell}"' for cell in row] for row in cells()], [f'"{name}"' for name in NAMES]),
    "reversed columns": saved([row[::-1] for row in cells()], NAMES[::-1]),
    "letter case": saved(names=["Time (s)", "HEIGHT [m]", " Beam ", "Doppler Hz"]),
    "units row": saved([UNITS, *cells()], ["Time", "Height", "Beam", "Doppler"]),
    "logger's header": saved([UNITS, ["", "Avg", "Smp", "Avg"], *cells()], ["TIMESTAMP", *NAMES[1:]]),
    "units in cells": saved([[t, f"{h} m", b, f"{d} Hz"] for t, h, b, d in cells()]),
    "titles": "Mast 7,,,\nRate,8,,\nExported 2024-02-19\n\n" + saved(),
    "long preamble": "".join(f"key {n},{n}\n" for n in range(350)) + "A remark\n" * 1000 + saved(),
    "group names": "Where,,What,\n" + saved(),
    "header in a comment": "# by hand\n# " + saved(),
    "sep line": "sep=;\n" + saved(separator=";"),
    "code fence": f"```csv\n{saved()}```\n",
    "two files joined": between_rows(",".join(NAMES) + "\n"),
    "line breaks in text": saved([[*row, '"one,\n2"'] for row in cells()], [*NAMES, "note"]),
    "late remark": saved([[*row, "rain" * (n == 800)] for n, row in enumerate(cells())], [*NAMES, "note"]),
    **{
        f"{name} times {scale}": saved(cells(lambda ms, k=scale: str(ms * k)), [name, *NAMES[1:]])
        for name, scale in [("time_s", 1), ("time_ms", 1), ("Timestamp", 1000), ("%time", 10**6)]
    },
    "nanoseconds with a point": saved(cells(lambda ms: f"{ms}000000.0")),
    "blank last column": "%" + saved([[*row, ""] for row in cells()], [*NAMES, "note"]),
    "ISO": saved(dated("%Y-%m-%dT%H:%M:%S.%fZ")),
    "ISO with a zone": saved(dated("%Y-%m-%dT%H:%M:%S.%f-05:00", -5)),
    "ISO among blanks": saved(dated("%Y-%m-%d %H:%M:%S.%f"), separator=" "),
    "digits only": saved(dated("%Y%m%d%H%M%S.%f"), ["time", *NAMES[1:]]),
    "day first": saved(dated("%d/%m/%Y %H:%M:%S.%f")),
    "month first": saved(dated("%m/%d/%y %I:%M:%S.%f %p")),
    "month name": saved(dated("%d %b %Y %H:%M:%S.%f")),
    "date and time apart": saved(dated("%d.%m.%Y,%H:%M:%S.%f"), ["Date", "Time", *NAMES[1:]]),
    "apart among blanks": saved(dated("%Y-%m-%d %H:%M:%S.%f"), ["Date", "Time", *NAMES[1:]], " "),
}


@pytest.fixture
def read(tmp_path):
    """Reads some content as one table. Warnings are failures unless the test asks for them."""

    def read(content, warn=pytest.fail, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return joined(list(read_tables(path, warn=warn, **options)))

    return read


def joined(parts):
    columns = [np.concatenate(each) for each in zip(*(part.columns for part in parts), strict=True)]
    lines = np.concatenate([part.lines for part in parts])
    return Table(columns, parts[0].names, parts[0].units, lines, aliases=parts[0].aliases)


def values(table):
    return [column.tolist() for column in table.columns]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_bits(read, monkeypatch, form):
    monkeypatch.setattr(text, "CHUNK_BYTES", 9001)  # odd, so that chunks end inside letters and line ends
    table = read(FORMS[form])
    np.testing.assert_array_equal(table.numbers("time_s"), TIME_MS / 1000)
    np.testing.assert_array_equal(table.numbers("height_m"), HEIGHT)
    np.testing.assert_array_equal(table.numbers("doppler_hz"), DOPPLER)
    np.testing.assert_array_equal(table.columns[table.find("beam")], BEAM)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("5", [[5]]),
        ("signal\n1,5\n7,25\n3,5\n", [[1.5, 7.25, 3.5]]),
        ("1,05\n7,25\n", [[1.05, 7.25]]),
        ("a,b\n1,5\n7,25\n", [[1, 7], [5, 25]]),
        ("1,-5\n7,25\n", [[1, 7], [-5, 25]]),
        ("0,512\n1,498\n2,530\n3,507\n", [[0, 1, 2, 3], [512, 498, 530, 507]]),
        ("360,500 172,000\n361,500 173,250\n0,125 174,000\n", [[360.5, 361.5, 0.125], [172, 173.25, 174]]),
        ("12 345\n13 346\n", [[12, 13], [345, 346]]),
        ("a;b\n1,250;2,500\n", [[1.25], [2.5]]),
        ("a;b\n1.250;2,5\n", [[1250], [2.5]]),
        ("0,1,2\n0.5,1.5,2.5\n", [[0.5], [1.5], [2.5]]),
        (",0\n0,0.5\n1,1.5\n", [[0, 1], [0.5, 1.5]]),
        ("1.5 2.5 # start\n3.5 4.5\n", [[1.5, 3.5], [2.5, 4.5]]),
        ("time_ms,x\n0,1\n10,2\n", [[0, 0.01], [1, 2]]),
        ("1708300790000 1\n1708300790125 2\n", [[1708300790, 1708300790.125], [1, 2]]),
        ("time,x\n23:59:58.5,1\n", [[86398.5], [1]]),
        ("address,x\n3C6544,1\n4CA123,2\n400123,3\n", [["3C6544", "4CA123", "400123"], [1, 2, 3]]),
        ("signal\nnan\n1.5\n", [[math.nan, 1.5]]),
        ("nan nan\n1.5 2\n", [[math.nan, 1.5], [math.nan, 2]]),
        ("a,b\n#N/A,1\n2,\n3,4\n", [[math.nan, 2, 3], [1, math.nan, 4]]),
    ],
)
def test_small_tables(read, content, expected):
    np.testing.assert_equal(values(read(content)), expected)


@pytest.mark.parametrize(
    ("content", "setting", "value", "first_row"),
    [
        ("12,5\n17,25\n", "separator", ",", [12, 5]),
        ("12,5\n17,25\n", "separator", "none", [12.5]),
        ("a\tb\n1,250\t2,500\n", "decimal", ",", [1.25, 2.5]),
        ("a\tb\n1,250\t2,500\n", "decimal", ".", [1250, 2500]),
        ("a;b\n999;1\n1.250;2\n1.500;3\n1.750;4\n", "decimal", ",", [999, 1]),
        ("time,x\n01/02/1970,1\n", "date_order", "dmy", [31 * 86400, 1]),
        ("time,x\n01/02/1970,1\n", "date_order", "mdy", [86400, 1]),
        ("time,x\n45323.1278356481,1\n", "time_unit", "days", [1706756645, 1]),
        ("timestamp,x\n83000000000000,1\n", "time_unit", "ns", [83000, 1]),
        ("timestamp,x\n1500000000000,1\n1500005000000,1\n", "time_unit", "ns", [1500, 1]),
        ("a,b\n1,5,2,5\n", "header_row", 0, [1, 5, 2, 5]),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_settles_it(read, content, setting, value, first_row):
    with pytest.raises(InputError, match=f"--set {setting}="):
        read(content)
    assert [column[0] for column in read(content, **{setting: value}).columns] == first_row


def test_header_row_names_columns_with_numbers(read):
    table = read("title\ntime,100,200\n0,1.5,2.5\n", header_row=2)
    assert (table.names, values(table)) == (["time", "100", "200"], [[0], [1.5], [2.5]])


@pytest.mark.parametrize("row", [0, 5, 850])
@pytest.mark.parametrize(
    "damage",
    ["{0},{1},up,#DIV/0!", "#VALUE!,{1},up,1", "{0},{1}", "{0},{1},up,1,2", "{0},1_0,up,1", "{0},true,up,1"],
)
def test_a_bad_row_is_named_after_the_rows_above_it(tmp_path, read, row, damage):
    body = cells()
    body[row] = [damage.format(*body[row])]
    (tmp_path / "bad.csv").write_text(saved(body))
    seen = []
    with pytest.raises(InputError, match=f"Line {row + 2}: .*skip_bad_rows"):
        for table in read_tables(tmp_path / "bad.csv", warn=pytest.fail):
            seen += table.numbers("height_m").tolist()
    assert seen == HEIGHT[:row].tolist()
    warnings = []
    table = read(saved(body), warnings.append, skip_bad_rows=True)
    np.testing.assert_array_equal(table.numbers("height_m"), np.delete(HEIGHT, row))
    assert [warning.partition(":")[0] for warning in warnings] == [f"Line {row + 2}"]


@pytest.mark.parametrize(
    ("content", "line"),
    [
        (saved() + "1708300999,12", COUNT + 2),
        (saved() + ">>>End of data<<<\n", COUNT + 2),
        ("0.25,up,1\n" + saved().partition("\n")[2], 1),
    ],
    ids=["cut short", "footer", "begun in mid-line"],
)
def test_ragged_ends_are_left_out_with_a_warning(read, content, line):
    warnings = []
    np.testing.assert_array_equal(read(content, warnings.append).columns[1], HEIGHT)
    assert len(warnings) == 1
    assert f"line {line} " in warnings[0].lower().replace(":", " ")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,x\n", "no rows"),
        ("time_s,x_m\ns,km\n1,2.5\n", "one unit in its name and another"),
        ('{"samples": [1.5, 2.5, 3.5]}', "is JSON"),
        ("signal\n1.5\nERROR\n2.5\n", "Line 3"),
        ("signal\nabout 1.5\n2.5\n3.5\n", "Line 2"),
        ("x\n1 m\n2 m\n3 km\n", "Line 4"),
        ("name,t,x\na,1,2\nb,2,2\nTotal,,4\n", "Line 4.*totals"),
        ("time,x\n2024-02-28T00:00:00,1\n2024-02-29T00:00:00,1\n2024-02-30T00:00:00,1\n", "Line 4"),
        (("1.5," * 40_000 + "\n") * 2, "one sample on each line"),
        (np.arange(999, dtype="<i2").tobytes(), "--set dtype="),
        (np.random.default_rng(0).normal(size=999).tobytes(), "--set dtype="),
    ],
    ids=range(12),
)
def test_refusals_name_their_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_columns_are_found_by_any_spelling_but_never_by_a_shared_name(read):
    table = read("time_ms,Rate X (°/s),v,v\n10,1,2,3\n".encode("cp1252"))
    assert (table.names[0], table.units) == ("time_s", ["s", "°/s", "", ""])
    assert [table.find(key) for key in ("time_ms", "rate x", "3", "w")] == [0, 1, 3, None]
    with pytest.raises(InputError, match="positions 2 and 3"):
        table.find("v")


ODD_CELLS = ["", " ", "nan", "NaN", "-0", "+1", "+-1", "+", ".5", "1.", "007", "1e999", "null", "[1]", "1 2"]
ODD_CELLS += ['"3"', '""', '"', "1,5", "1.250", "1,250", "x", " y ", "%", "Total", "18446744073709551616"]
ODD_CELLS += ["2024-13-01T00:00:00", "2024-01-01T00:00:61", "2024-01-01T00:61:00", "1708300790123456789"]


@settings(max_examples=200)
@given(st.data(), st.sampled_from([",", ";", " "]), st.sampled_from(".,"))
def test_the_fast_path_never_disagrees_with_the_careful_one(data, separator, mark):
    mark = "." if separator == "," else mark
    usual = {
        "x": st.floats(allow_nan=False, allow_infinity=False).map(lambda v: repr(v).replace(".", mark)),
        "stamp": st.integers(17 * 10**17, 18 * 10**17).map(str),
        "date": st.datetimes(datetime.datetime(1990, 1, 1), datetime.datetime(2090, 1, 1)).map(
            lambda moment: moment.isoformat(timespec="microseconds")
        ),
        "name": st.sampled_from(["a", "north"]),
    }
    first = {"x": f"0{mark}5", "stamp": "1708300790123456789", "date": "2024-01-01T00:00:00", "name": "a"}
    names = data.draw(st.permutations(list(usual)))[: data.draw(st.integers(2, 4))]
    start = [separator.join(names), separator.join(first[name] for name in names)]
    found = layout.detect(list(fields.records(start, 1)), layout.Options(), pytest.fail)
    body = [[data.draw(usual[name]) for name in names] for _ in range(3)]
    odd = data.draw(
        st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3), st.sampled_from(ODD_CELLS)), max_size=2)
    )
    for row, column, cell in odd:
        body[row][column % len(names)] = cell
    lines = [separator.join(row) for row in body]
    fast = quick.parse(found, "\n".join([*lines, ""]).encode(), 3)
    assert odd or fast is not None
    if fast is not None:
        careful, bad = rows.parse(found, fields.records(lines, 3))
        assert not bad
        for one, other in zip(fast.columns, careful.columns, strict=True):
            np.testing.assert_array_equal(one, other)


def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for repeats in (20, 200):
        (tmp_path / "long.csv").write_text("a,b\n" + "1234.56789012345,-0.123456789012345\n" * 1000 * repeats)
        tracemalloc.start()
        assert sum(map(len, read_tables(tmp_path / "long.csv"))) == 1000 * repeats
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("oct/michelson_blue.txt", {"sep": " ", "header": None}),
        ("oct/spectral_chirp.trt", {"sep": ";", "decimal": ",", "skiprows": 8, "header": None}),
        ("gyro/phone.txt", {"sep": " ", "header": None}),
        ("gyro/nist_1000_phase.dat", {"comment": "#", "header": None}),
        ("gyro/vectornav_ros.csv", {}),
        ("radar/joyride_plots.csv", {}),
    ],
)
def test_real_tables_agree_with_pandas_told_how_to_read_them(data, name, options):
    table = joined(list(read_tables(data / name, warn=pytest.fail)))
    frame = pd.read_csv(data / name, **options)
    for column, (label, expected) in zip(table.columns, frame.items(), strict=True):
        stamp = label in ("%time", "field.header.stamp")
        np.testing.assert_array_equal(column, [int(v) / 10**9 for v in expected] if stamp else expected)


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize(
    "form", ["clean", "titles", "units row", "decimal comma", "ISO", "%time times 1000000"]
)
def test_live_lines_read_as_the_file_does(read, form, size):
    lines, parser = FORMS[form].splitlines(), LineParser()
    parts = [parser.feed(lines[at : at + size]) for at in range(0, len(lines), size)]
    assert values(joined([part for part in parts if part])) == values(read(FORMS[form]))
    assert parser.bad_rows == 0


def test_live_lines_survive_a_start_in_mid_line_and_bad_rows():
    parser = LineParser()
    parts = [parser.feed([line]) for line in ["5,3.5", "1.5,2.5,3.5", "2.5,2.5,3.5", "1.5,2", "3.5,2.5,3.5"]]
    assert joined([part for part in parts if part]).columns[0].tolist() == [1.5, 2.5, 3.5]
    assert parser.bad_rows == 2
    assert re.match("Line 4: .* 2 cells", parser.last_problem)


def test_a_devices_greeting_is_not_taken_for_its_table():
    parser = LineParser()
    parts = [
        parser.feed([line]) for line in ["IMU ready", "Baud 115200", "Rate 100", *["0.125,0.25,0.375"] * 3]
    ]
    assert values(joined([part for part in parts if part])) == [[0.125] * 3, [0.25] * 3, [0.375] * 3]


def test_a_lone_live_row_comes_out_at_the_end():
    parser = LineParser()
    assert parser.feed(["512,300"]) is None
    assert values(parser.finish()) == [[512], [300]]
