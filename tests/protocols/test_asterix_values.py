"""Both directions agree with libasterix."""

import itertools
import random

import numpy as np
import pytest

from samplewise.protocols import InputError
from samplewise.protocols._formats.asterix import Decoder, encode_cat062
from tests.asterix_support import block, joined, plot

NM = 1852.0


@pytest.fixture(scope="module")
def spec():
    import asterix.generated as generated

    return {
        48: generated.Cat_048_1_32,
        34: generated.Cat_034_1_29,
        10: generated.Cat_010_1_1,
        62: generated.Cat_062_1_20,
    }


def parse(spec, data):
    from asterix.base import Bits, RawDatablock

    for raw in RawDatablock.parse(Bits.from_bytes(data)):
        records = spec[raw.get_category()].cv_uap.parse(raw.get_raw_records())
        assert not isinstance(records, ValueError), records
        yield from ((raw.get_category(), record) for record in records)


def item(record, name, *parts):
    found = record.get_item(name)
    for part in parts:
        found = None if found is None else found.variation.get_item(part)
    return found


def number(record, *names):
    found = item(record, *names)
    return -1 if found is None else found.as_uint()


def quantity(record, *names):
    found = item(record, *names)
    return np.nan if found is None else found.variation.content.as_quantity()


def text(record, *names):
    found = item(record, *names)
    letters = "" if found is None else found.variation.content.as_string()
    return letters.replace(" ", "")


def expected_row(category, record):
    unit, azimuth, code = (NM, "THETA", "070") if category == 48 else (1.0, "TH", "060")
    x, y = (unit * quantity(record, "042", axis) for axis in "XY")
    position = unit * quantity(record, "040", "RHO"), quantity(record, "040", azimuth)
    placed = item(record, "040") or item(record, "042") or (category == 10 and item(record, "041"))
    if np.isnan(position[0]):
        position = np.hypot(x, y), np.degrees(np.arctan2(x, y)) % 360
    elif category == 48 and number(record, "020", "ERR") == 1:
        position = None, position[1]  # The expansion field has a test of its own.
    if category == 48:
        unseen = number(record, "020", "TYP") == 0
        sure = number(record, "120", "CAL", "D") == 0
    else:
        unseen, sure = number(record, "170", "CST") >= 2, False
    if category == 48:
        amplitude = quantity(record, "130", "PAM" if item(record, "130", "PAM") else "SAM")
    else:
        amplitude = number(record, "131") if item(record, "131") else np.nan

    def sound(name):
        return number(record, name, "V") == number(record, name, "G") == 0

    return {
        "time_s": quantity(record, "140"),
        "range_m": position[0],
        "azimuth_deg": position[1],
        "amplitude": amplitude,
        "flight_level": quantity(record, "090", "FL") if sound("090") else np.nan,
        "address": number(record, "220"),
        "mode_3a": number(record, code, "MODE3A") if sound(code) else -1,
        "callsign": text(record, "240") if category == 48 else text(record, "245", "CHR"),
        "sensor": number(record, "010"),
        "radial_speed_m_s": quantity(record, "120", "CAL", "CAL") if sure else np.nan,
        "no_detection": unseen or (number(record, "170", "TRE") == 1 and not placed),
        "test_target": any(number(record, "020", flag) == 1 for flag in ("SIM", "TST", "RAB")),
    }


def assert_agrees(spec, data, decoded):
    rows = [expected_row(*each) for each in parse(spec, data) if each[0] != 34]
    for name in rows[0]:
        ours, theirs = decoded[name][: len(rows)], [row[name] for row in rows]
        if name == "callsign":
            assert [each.replace(" ", "") for each in ours] == theirs  # we read an illegal code as a space
        else:
            known = [value is not None for value in theirs]
            expected = np.array(theirs, float)[known]
            np.testing.assert_allclose(ours[known].astype(float), expected, rtol=1e-12, err_msg=name)


def random_item(variation, generator):
    """Random bytes in the shape that libasterix gives for an item."""
    sorts = {base.__name__ for base in variation.__mro__}
    if sorts & {"Element", "Group"}:
        return generator.randbytes(variation.cv_bit_size // 8)
    if "Explicit" in sorts:
        size = generator.randrange(1, 9)
        return bytes([size]) + generator.randbytes(size - 1)
    if "Compound" in sorts:
        return random_compound(variation.cv_items_list, generator)
    if "Repetitive" in sorts and variation.cv_rep_bytes:
        count = generator.randrange(1, 4)
        return bytes([count]) + b"".join(random_item(variation.cv_variation, generator) for _ in range(count))
    size = generator.randint(1, len(variation.cv_items_list) if "Extended" in sorts else 3)
    return bytes(generator.randrange(128) << 1 | (at < size - 1) for at in range(size))


def random_compound(parts, generator):
    chosen = [at for at, part in enumerate(parts) if part and (at == 0 or generator.random() < 0.6)]
    flags = [1] * (chosen[-1] // 7) + [0]
    for at in chosen:
        flags[at // 7] |= 0x80 >> at % 7
    return bytes(flags) + b"".join(
        b"\1" if parts[at].cv_name == "000" else random_item(parts[at].cv_rule.cv_variation, generator)
        for at in chosen
    )


def random_blocks(spec, category, count):
    parts = [getattr(each, "cv_non_spare", None) for each in spec[category].cv_uap.cv_record.cv_items_list]
    generator = random.Random(category)
    return b"".join(
        block(category, b"".join(random_compound(parts, generator) for _ in range(3))) for _ in range(count)
    )


@pytest.mark.parametrize("category", [48, 10])
def test_random_records_with_every_item(spec, category):
    data = block(48, plot(1)) + random_blocks(spec, category, 100) + random_blocks(spec, 34, 40)
    decoder = Decoder()
    decoded = decoder.decode(data)
    assert len(decoded["time_s"]) == 301 and not decoder.counts
    assert_agrees(spec, data, decoded)


@pytest.mark.parametrize(("name", "rows"), [("barcelona.ast", 44_085), ("jahorina.raw", 2099)])
def test_real_recordings(spec, data, name, rows):
    decoder = Decoder()
    decoded = joined(decoder.read(data / "radar" / name))
    assert len(decoded["time_s"]) == rows and not decoder.counts
    content, end = (data / "radar" / name).read_bytes(), 0
    while end < 40_000:
        end += int.from_bytes(content[end + 1 : end + 3])
    assert_agrees(spec, content[:end], decoded)


def made(spec, category, *records):
    return spec[category].create([spec[category].cv_record.create(r) for r in records]).unparse().to_bytes()


def test_the_extended_range_is_found_behind_any_other_expansions():
    from asterix.generated import Ref_048_1_13

    generator, parts = random.Random(0), Ref_048_1_13.cv_expansion.cv_items_list[:4]
    for _ in range(100):
        chosen = [at for at in range(4) if generator.random() < 0.5]
        steps, given = generator.randrange(65_536, 100_000), generator.random() < 0.8
        field = bytes([sum(0x80 >> at for at in chosen) | 0x08 * given])
        field += b"".join(random_item(parts[at].cv_rule.cv_variation, generator) for at in chosen)
        field += steps.to_bytes(3) * given
        record = bytes.fromhex("f1010102 1481 46500e a140 ffff471c") + bytes([len(field) + 1]) + field
        found = Decoder().decode(block(48, record))["range_m"]
        np.testing.assert_equal(found, [steps * NM / 256 if given else np.nan])


def test_service_messages_give_each_sensor_its_scalars(spec):
    def north(sensor, period_s):
        site = (("HGT", 30), ("LAT", (-33.9, "°")), ("LON", (-70.8, "°")))
        return made(spec, 34, {"010": sensor, "000": 1, "041": (period_s, "s"), "120": site})

    own, other = block(48, plot(1, sensor=1)), block(48, plot(2, sensor=2))
    blocks = Decoder().datagrams(
        [own + north(1, 4.0) + own + north(1, 4.0) + own + north(1, 4.5) + own + other]
    )
    assert [(len(b["time_s"]), b.get("scan_period_s")) for b in blocks] == [
        (1, None),
        (2, 4),
        (1, 4.5),
        (1, None),
    ]
    assert (blocks[1]["site_latitude_deg"], blocks[1]["site_longitude_deg"]) == pytest.approx(
        (-33.9, -70.8), abs=3e-5
    )
    assert blocks[1]["site_height_m"] == 30


def test_surface_reports_keep_the_form_of_the_first_position(spec):
    common = {"010": 7, "140": (10.0, "s")}
    data = made(
        spec,
        10,
        {**common, "000": 2},
        {**common, "000": 1, "042": (("X", (-300.0, "m")), ("Y", (400.0, "m")))},
        {**common, "000": 3, "550": 0},
        {**common, "000": 1, "040": (("RHO", (500.0, "m")), ("TH", (90.0, "°")))},
        {"000": 1, "140": (11.0, "s")},
    )
    decoded = Decoder().decode(data)
    np.testing.assert_allclose(
        [decoded["x_m"], decoded["y_m"]], [[-300, 500, np.nan], [400, 0, np.nan]], atol=1e-9
    )
    assert decoded["sensor"].tolist() == [7, 7, 7] and "range_m" not in decoded


def test_libasterix_reads_our_tracks(spec):
    generator = np.random.default_rng(0)
    cases = list(itertools.product(["tentative", "confirmed", "coasting"], *[[False, True]] * 4))
    status, last, identified, named, located = map(np.array, zip(*cases, strict=True))
    rows = len(cases)
    steps = {"x_m": 0.5, "y_m": 0.5, "vx_m_s": 0.25, "vy_m_s": 0.25}
    tracks = {name: generator.uniform(-3e4, 3e4, rows) * step for name, step in steps.items()} | {
        "time_s": np.linspace(86_390, 86_410, rows),
        "track": np.arange(rows) + 65_530,
        "status": status,
        "last": last,
        "latitude_deg": np.where(located, -33.9, np.nan),
        "longitude_deg": np.where(located, 151.2, np.nan),
        "address": np.where(identified, 0xABCDEF, -1),
        "mode_3a": np.where(identified, 0o7012, -1),
        "flight_level": np.where(identified, -3.25, np.nan),
        "callsign": np.where(named, "VLG37XZ9", ""),
    }
    records = [record for _, record in parse(spec, encode_cat062(tracks, 20, 129))]

    def column(read, *names):
        return np.array([read(record, *names) for record in records])

    assert column(number, "010").tolist() == [0x1481] * rows
    assert (column(number, "040") == tracks["track"] % 65_536).all()
    for name, names, step in [
        ("x_m", ("100", "X"), 0.5),
        ("y_m", ("100", "Y"), 0.5),
        ("vx_m_s", ("185", "VX"), 0.25),
        ("vy_m_s", ("185", "VY"), 0.25),
        ("latitude_deg", ("105", "LAT"), 6e-6),
        ("longitude_deg", ("105", "LON"), 6e-6),
        ("flight_level", ("136",), 0),
    ]:
        np.testing.assert_allclose(
            column(quantity, *names), tracks[name], rtol=0, atol=step / 2, err_msg=name
        )
    np.testing.assert_allclose(column(quantity, "070"), tracks["time_s"] % 86_400, rtol=0, atol=1 / 256)
    assert (column(number, "380", "ADR") == tracks["address"]).all()
    assert (column(number, "060", "MODE3A") == tracks["mode_3a"]).all()
    assert (column(text, "380", "ID") == tracks["callsign"]).all()
    for flag, wanted in [("CNF", status == "tentative"), ("CST", status == "coasting"), ("TSE", last)]:
        assert ((column(number, "080", flag) == 1) == wanted).all()


def test_values_that_do_not_fit_are_left_out(spec):
    tracks = {"time_s": [np.nan], "track": [1], "status": ["confirmed"], "callsign": ["äß"]}
    tracks |= {"x_m": [1e7], "y_m": [0.0], "vx_m_s": [np.inf], "vy_m_s": [0.0]}
    [(_, record)] = parse(spec, encode_cat062(tracks, 0, 0))
    assert [name for name in ("070", "100", "185", "040") if record.get_item(name)] == ["040"]
    assert encode_cat062({"track": []}, 0, 0) == b""
    with pytest.raises(InputError, match="SAC 256"):
        encode_cat062(tracks, 256, 0)
