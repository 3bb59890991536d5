"""Growing files and folders: each row is published once, across restarts, or its loss is declared."""

import signal

import numpy as np
import pytest

from samplewise.service import _kinds
from samplewise.service._files.reading import FileSettings, read_blocks
from tests import containers
from tests.asterix_support import plots
from tests.sources_support import running_sources
from tests.support import free_endpoint, samplewise

UNKNOWN = ("gap", None)


@pytest.fixture
def sources(processes, tmp_path):
    with running_sources(processes, tmp_path) as made:
        yield made


def append(path, data):
    with open(path, "ab") as file:
        file.write(data)


def deliver(path, data):
    path.with_suffix(".part").write_bytes(data)
    path.with_suffix(".part").rename(path)


def test_a_growing_table(sources, tmp_path):
    path = tmp_path / "scan.csv"
    process, heard = sources.example("growing-file", settle_s=0)
    process.expect("input not available")
    deliver(path, b"n,signal\r\n1,1.5\r\n2,2.5\r\n3,3.")
    heard.expect(1.5, 2.5)
    append(path, b"5\r\n4,4")
    heard.expect(3.5)
    assert process.stop() == 0

    append(path, b".5\r\n5,5.5\r\n")
    process, heard = sources.example("growing-file", settle_s=0)
    heard.expect(4.5, 5.5)

    path.rename(tmp_path / "old.csv")
    append(tmp_path / "old.csv", b"6,6.5\r\n")
    path.write_bytes(b"signal,n\r\n7.5,7\r\n8.5,8\r\n")
    heard.expect(6.5, 7.5, 8.5)

    path.write_bytes(b"n,signal\r\n1,0.5\r\n")
    heard.expect(UNKNOWN, 0.5)
    process.stop()

    path.write_bytes(b"n,signal\r\n1,9.5\r\n2,10.5\r\n")
    process, heard = sources.example("growing-file", settle_s=0)
    heard.expect(UNKNOWN, 9.5, 10.5)


def test_a_growing_raw_file_resumes_in_step(sources, tmp_path):
    data = b"header" + np.arange(4, dtype="<i4").tobytes()
    (tmp_path / "raw").write_bytes(data[:16])
    for rows in ((0, 1), (2, 3)):
        process, heard = sources.start("oct", "file://raw", dtype="int32", header_bytes=6, settle_s=0)
        heard.expect(*rows)
        process.expect("input open")
        process.stop()
        append(tmp_path / "raw", data[16:])
    assert len(list((tmp_path / "state" / "samplewise").iterdir())) == 1


def test_a_growing_asterix_file(sources, tmp_path):
    data = b"".join(plots(3))
    (tmp_path / "feed").write_bytes(data[:-9])
    _, heard = sources.start("radar", "file://feed", "address", settle_s=0)
    heard.expect(0, 1, 2, 3)
    append(tmp_path / "feed", data[-9:])
    heard.expect(4, 5)


def soundings(*times_s):
    rows = [f"{time_s},{height_m},2900.5\n" for time_s in times_s for height_m in (100, 200)]
    return ("time_s,height_m,doppler_hz\n" + "".join(rows)).encode()


def test_a_folder(sources, tmp_path):
    folder = tmp_path / "incoming"

    def start():
        return sources.example("folder", field="time_s", settle_s=0, radar_frequency_hz=1290e6)

    process, heard = start()
    process.expect("input not available")
    folder.mkdir()
    (folder / "upload.tmp").write_bytes(soundings(999))
    deliver(folder / "a.csv", soundings(10, 20)[:-4])
    heard.expect(10, 10)
    append(folder / "a.csv", b"0.5\n")
    heard.expect(20, 20)
    deliver(folder / "b.csv", bytes(range(256)))
    process.expect("skipped bad_files", file="b.csv")
    deliver(folder / "c.csv", soundings(30)[:-1])
    process.expect("file read", file="c.csv", complete=False)
    deliver(folder / "d.csv", soundings(40))
    heard.expect(UNKNOWN, 30, 30, 40, 40)
    process.expect("up to date", last="d.csv")
    process.stop(signal.SIGKILL)

    deliver(folder / "d.csv", soundings(40, 50))
    deliver(folder / "e.csv", soundings(60))
    process, heard = start()
    heard.expect(50, 50, 60, 60)
    deliver(folder / "e.csv", soundings(70))
    heard.expect(70, 70)
    process.expect("file replaced", file="e.csv")


@pytest.mark.parametrize(
    ("sounder", "name", "url"),
    [
        ("rass", "metek_rass.sdr", "file://in/day"),
        ("rass", "noaa_rass.txt", "folder://in"),
        ("sodar", "noaa_winds.txt", "folder://in"),
        ("sodar", "scintec.mnd", "folder://in"),
        ("sodar", "aq500.txt", "file://in/day"),
        ("sodar", "triton.csv", "folder://in"),
    ],
)
def test_a_sounders_own_file_that_grows(sources, tmp_path, data, sounder, name, url):
    recording, kind = data / "sounding" / name, _kinds.load(sounder)
    blocks = [block for _, block in read_blocks(kind, recording, kind.settings(), FileSettings())]
    content = recording.read_bytes() + b"\n"
    cut = content.index(b".", len(content) // 2)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "day").write_bytes(content[:cut])
    process, heard = sources.start(sounder, url, "height_m", settle_s=0)
    process.expect("file read", complete=False)
    deliver(tmp_path / "in" / "day", content)
    heard.expect(*np.concatenate([block["height_m"] for block in blocks]).tolist())
    for field in (key for key, value in blocks[0].items() if np.ndim(value)):
        np.testing.assert_array_equal(
            *(np.concatenate([b[field] for b in each]) for each in (heard.bodies, blocks))
        )


def test_a_file_that_is_no_bookmark_is_left_alone(tmp_path):
    (tmp_path / "scan.csv").write_text("1.5\n")
    result = samplewise(
        "source",
        "oct",
        "file://scan.csv",
        "--publish",
        free_endpoint(),
        "--set=bookmark=scan.csv",
        cwd=tmp_path,
    )
    assert result.returncode == 2 and "is not a bookmark" in result.stderr
    assert (tmp_path / "scan.csv").read_text() == "1.5\n"


def test_a_folder_of_containers_and_compressed_files(sources, tmp_path):
    (tmp_path / "in").mkdir()
    containers.mat5(tmp_path / "in" / "a.mat", {"y": np.array([1.5, 0.5, 2.5])})
    (tmp_path / "in" / "b.csv.gz").write_bytes(containers.PACKERS["gzip"](b"signal\n4.5\n3.5\n"))
    _, heard = sources.start("oct", "folder://in", settle_s=0)
    heard.expect(1.5, 0.5, 2.5, 4.5, 3.5)
