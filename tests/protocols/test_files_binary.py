"""`.npy`, WAV and raw binary, against the libraries that write them."""

import struct
import wave

import numpy as np
import pytest
from scipy.io import wavfile

from samplewise.protocols import InputError
from samplewise.protocols._formats import binary
from samplewise.protocols._formats.tables import read_tables

SAMPLES = np.random.default_rng(0).integers(-120, 120, (1000, 3))


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(binary, "_PART_BYTES", 700)


def grid(path, warn=pytest.fail, **options):
    return np.concatenate([np.column_stack(part.columns) for part in read_tables(path, warn=warn, **options)])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f4", ">f8", ">i2", "i1"])
def test_npy(tmp_path, dtype, order):
    np.save(tmp_path / "a.npy", SAMPLES.astype(dtype, order=order))
    np.testing.assert_array_equal(grid(tmp_path / "a.npy"), SAMPLES)


@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1)])
def test_a_vector_is_one_column(tmp_path, shape):
    np.save(tmp_path / "a.npy", SAMPLES.reshape(shape))
    np.testing.assert_array_equal(grid(tmp_path / "a.npy"), SAMPLES.reshape(-1, 1))


def test_npy_records_have_names(tmp_path):
    np.save(
        tmp_path / "a.npy",
        np.array([("1970-01-02", 2.5, "up")], [("time", "M8[ms]"), ("x", ">f4"), ("b", "S2")]),
    )
    (table,) = read_tables(tmp_path / "a.npy")
    assert table.names == ["time", "x", "b"]
    assert [column[0] for column in table.columns] == [86400, 2.5, "up"]


@pytest.mark.parametrize(
    "array", [np.array([{}]), np.ones(3, complex), np.ones((2, 2, 2)), np.ones(0), np.array(1)]
)
def test_npy_that_is_no_table_is_refused(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match="Save"):
        grid(tmp_path / "a.npy")


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4", "f8"])
def test_wav(tmp_path, dtype):
    wavfile.write(tmp_path / "a.wav", 8000, (SAMPLES + 128 * (dtype == "u1")).astype(dtype))
    np.testing.assert_array_equal(grid(tmp_path / "a.wav"), SAMPLES)
    assert next(read_tables(tmp_path / "a.wav")).rate_hz == 8000


def test_wav_of_24_bits(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((3, 3, 8000, 0, "NONE", ""))
        file.writeframes(
            b"".join(v.to_bytes(3, "little", signed=True) for v in (SAMPLES * 60_000).ravel().tolist())
        )
    np.testing.assert_array_equal(grid(tmp_path / "a.wav"), SAMPLES * 60_000)


@pytest.mark.parametrize(("size", "after"), [(6000, b"LIST\4\0\0\0abcd"), (0, b""), (0xFFFFFFFF, b"")])
def test_extensible_wav_with_other_chunks_or_no_size(tmp_path, size, after):
    description = struct.pack("<HHIIHHHHI", 0xFFFE, 3, 8000, 48000, 6, 16, 22, 16, 7)
    description += bytes.fromhex("0100000000001000800000aa00389b71")
    start = b"RIFF\0\0\0\0WAVEJUNK\3\0\0\0abc\0fmt (\0\0\0" + description + struct.pack("<4sI", b"data", size)
    (tmp_path / "a.wav").write_bytes(start + SAMPLES.astype("<i2").tobytes() + after)
    np.testing.assert_array_equal(grid(tmp_path / "a.wav"), SAMPLES)


@pytest.mark.parametrize("name", ["a.wav", "a.npy", "a.raw"])
def test_a_file_cut_short_gives_its_whole_rows_and_a_warning(tmp_path, name):
    wavfile.write(tmp_path / "a.wav", 8000, SAMPLES.astype("i2"))
    np.save(tmp_path / "a.npy", SAMPLES.astype("i2"))
    (tmp_path / "a.raw").write_bytes(b"head!" + SAMPLES.astype(">i2").tobytes())
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-7])
    warnings = []
    raw = {"dtype": "int16", "byte_order": "big", "channels": 3, "header_bytes": 5} if name == "a.raw" else {}
    np.testing.assert_array_equal(grid(tmp_path / name, warnings.append, **raw), SAMPLES[:-2])
    assert len(warnings) == 1


@pytest.mark.parametrize("name", ["a.wav", "a.npy"])
def test_a_damaged_header_is_never_a_crash(tmp_path, name):
    wavfile.write(tmp_path / "a.wav", 8000, SAMPLES[:20].astype("i2"))
    np.save(tmp_path / "a.npy", SAMPLES[:20].astype("i2"))
    whole, refused = (tmp_path / name).read_bytes(), 0
    for at in range(6, 72):
        for content in (
            whole[:at],
            whole[:at] + b"\xff" + whole[at + 1 :],
            whole[:at] + b"\0" + whole[at + 1 :],
        ):
            (tmp_path / name).write_bytes(content)
            try:
                grid(tmp_path / name, lambda _: None)
            except InputError:
                refused += 1
    assert refused > 40


def test_a_wav_whose_logger_was_killed_is_read_to_its_end(tmp_path):
    samples = SAMPLES.astype("i2")
    wavfile.write(tmp_path / "a.wav", 8000, samples[:10])
    with (tmp_path / "a.wav").open("ab") as file:
        file.write(samples[10:].tobytes())
    warnings = []
    np.testing.assert_array_equal(grid(tmp_path / "a.wav", warnings.append), samples)
    assert len(warnings) == 1 and "announces 10 rows" in warnings[0]


def test_a_second_array_in_an_npy_file_is_reported(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, SAMPLES)
        np.save(file, SAMPLES)
    warnings = []
    np.testing.assert_array_equal(grid(tmp_path / "a.npy", warnings.append), SAMPLES)
    assert len(warnings) == 1 and "left unread" in warnings[0]


def test_npy_names_may_be_utf8(tmp_path):
    names = ["gyro_x (°/s)", "Δ", "陀螺"]
    with pytest.warns(UserWarning, match="format 3.0"):
        np.save(tmp_path / "a.npy", np.zeros(3, [(name, float) for name in names]))
    assert next(read_tables(tmp_path / "a.npy")).names == names
