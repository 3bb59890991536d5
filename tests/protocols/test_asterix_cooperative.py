"""CAT021, CAT020 and CAT001 with CAT002 agree with libasterix."""

import random
import struct

import numpy as np
import pytest

from samplewise.protocols._formats.asterix import Decoder, encode_cat062, is_asterix
from tests.asterix_support import block, joined
from tests.protocols.test_asterix_values import NM, item, number, parse, quantity, random_compound, text


def edition(name):
    import asterix.generated as generated

    return getattr(generated, f"Cat_{name}")


def flagged(record, name):
    return any(number(record, name, flag) == 1 for flag in ("SIM", "TST", "RAB"))


def checked(record, name, value, absent):
    return value if number(record, name, "V") == number(record, name, "G") == 0 else absent


def ads_b(record, name):
    early = name.startswith("021_0")
    place = "131" if not early and item(record, "131") else "130"
    code = -1 if name == "021_0_23" else number(record, "070", "MODE3A")
    return {
        "time_s": quantity(record, "030" if early else "071" if item(record, "071") else "073"),
        "latitude_deg": quantity(record, place, "LAT"),
        "longitude_deg": quantity(record, place, "LON"),
        "address": number(record, "080"),
        "flight_level": quantity(record, "145"),
        "mode_3a": checked(record, "070", code, -1) if name == "021_0_26" else code,
        "callsign": text(record, "170"),
        "test_target": flagged(record, "040"),
    }


def multilateration(record, name):
    placed = item(record, "041") or item(record, "042")
    return {
        "time_s": quantity(record, "140"),
        "latitude_deg": quantity(record, "041", "LAT"),
        "longitude_deg": quantity(record, "041", "LON"),
        "x_m": quantity(record, "042", "X"),
        "y_m": quantity(record, "042", "Y"),
        "address": number(record, "220"),
        "flight_level": checked(record, "090", quantity(record, "090", "FL"), np.nan),
        "mode_3a": checked(record, "070", number(record, "070", "MODE3A"), -1),
        "callsign": text(record, "245", "CHR"),
        "test_target": flagged(record, "020"),
        "no_detection": number(record, "170", "CST") == 1
        or (number(record, "170", "TRE") == 1 and not placed),
    }


def assert_rows(decoded, rows):
    for name in rows[0]:
        theirs = [row[name] for row in rows]
        ours = decoded.get(name, np.full(len(rows), np.nan))[-len(rows) :]
        if name == "callsign":
            assert [each.replace(" ", "") for each in ours] == theirs
        else:
            np.testing.assert_allclose(ours.astype(float), np.array(theirs, float), rtol=1e-12, err_msg=name)


def random_records(record, count, seed):
    parts = [getattr(each, "cv_non_spare", None) for each in record.cv_items_list]
    generator = random.Random(seed)
    return [random_compound(parts, generator) for _ in range(count)]


def from_one_sensor(record):
    at = next(k for k, octet in enumerate(record) if not octet & 1) + 1
    return record[:at] + b"\0\7" + record[at + 2 :]


@pytest.mark.parametrize("name", ["021_0_23", "021_0_26", "021_2_1", "021_2_4", "021_2_7", "020_1_10"])
def test_random_records_with_every_item(name):
    category, spec = int(name[:3]), edition(name)
    records = map(from_one_sensor, random_records(spec.cv_record, 400, name))
    blocks = [block(category, record) for record in records]
    expected = ads_b if category == 21 else multilateration
    rows = [expected(record, name) for _, record in parse({category: spec}, b"".join(blocks))]
    # Values that cannot be would count against the edition.
    possible = [
        k
        for k, row in enumerate(rows)
        if category == 20
        or (row["address"] >= 0 and not row["time_s"] > 86_400 and not abs(row["latitude_deg"]) > 90)
    ]
    decoder = Decoder()
    decoded = decoder.decode(b"".join(blocks[k] for k in possible))
    assert len(decoded["time_s"]) == len(possible) > 60
    assert_rows(decoded, [rows[k] for k in possible])
    assert set(decoded["asterix_category"]) == {category} and not decoder.counts


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("airport_adsb_0.23.ast", "021_0_23"),
        ("adsb_2.4.ast", "021_2_4"),
        ("airport_mlat_cat020.ast", "020_1_10"),
    ],
)
def test_recordings(data, file, name):
    path = data / "radar" / file
    content, end, data = path.read_bytes(), 0, b""
    for _ in range(150):
        start, end = end, end + int.from_bytes(content[end + 1 : end + 3])
        data += content[start:end] * (content[start] == content[0])
    expected = ads_b if data[0] == 21 else multilateration
    rows = [expected(record, name) for _, record in parse({data[0]: edition(name)}, data)]
    assert is_asterix(path)
    assert_rows(Decoder().decode(content[:end]), rows)


@pytest.mark.parametrize("profile", ["plot", "track"])
def test_cat001_in_both_its_layouts(profile):
    from asterix.base import Bits, ParsingMode

    spec = edition("001_1_4").cv_uap.cv_uaps[profile]
    rows, data = [], b""
    for raw in random_records(spec, 300, profile):
        record, _ = spec.parse(ParsingMode.StrictParsing, Bits.from_bytes(raw))
        if number(record, "020", "TYP") == (profile == "track"):
            data += block(1, raw)
            rows.append(
                {
                    "range_m": NM * quantity(record, "040", "RHO"),
                    "azimuth_deg": quantity(record, "040", "THETA"),
                    "amplitude": quantity(record, "131"),
                    "flight_level": checked(record, "090", quantity(record, "090", "HGT"), np.nan),
                    "mode_3a": checked(record, "070", number(record, "070", "MODE3A"), -1),
                    "test_target": flagged(record, "020"),
                }
            )
    assert len(rows) > 50
    assert_rows(Decoder().decode(data), rows)


def test_cat002_completes_the_time_of_cat001_also_over_midnight():
    def plot(time_s):
        return block(1, b"\xe2\0\7\x20" + struct.pack(">3H", 1000, 0, int(time_s * 128) % 65536))

    north = edition("002_1_1").create(
        [edition("002_1_1").cv_record.create({"010": 7, "000": 1, "030": 86_000 * 128, "041": 5 * 128})]
    )
    times = [85_999, 86_010, 86_020, 86_200, 86_399, 1, 86_399.5, 2, 100, 200, 400, 600]
    data = plot(times[0]) + north.unparse().to_bytes() + b"".join(map(plot, times[1:]))
    blocks = Decoder().datagrams([data])
    assert joined(blocks)["time_s"].tolist() == times
    assert blocks[-1]["scan_period_s"] == 5


def test_cat062_marks_a_track_of_several_sensors():
    data = encode_cat062({"track": [1, 2], "status": ["confirmed"] * 2, "sensors": [1, 3]}, 0, 0)
    assert [number(record, "080", "MON") for _, record in parse({62: edition("062_1_20")}, data)] == [1, 0]
