"""METEK SDR, NOAA RASS and netCDF."""

from datetime import UTC, datetime

import numpy as np
import pytest

from samplewise.protocols import InputError
from samplewise.protocols._formats import metek, noaa
from samplewise.protocols._formats.netcdf import ProfileWriter, Variable
from tests.sounding_scenes import metek_text, noaa_text

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC).timestamp()
nan = np.nan
FIRST = metek_text(
    "240301120000 UTC", [40, 60, 80], {"VR1": [0.31, -10.44, None], "TMP": [None, -12.25, 3]}, -48.86
)
SECOND = metek_text(
    "240301131000 UTC+1", [50, 75], {"DC": ["F", "E"], "VR1": [1, 2], "ER1": ["01000", "01020"]}
)


def read(module, tmp_path, text, encoding="utf-8"):
    path, skipped = tmp_path / "file", []
    path.write_bytes(text.encode(encoding))
    assert metek.is_metek(path) == (module is metek) != noaa.is_noaa(path)
    return list(module.read_profiles(path, skipped.append)), skipped


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_every_metek_profile_is_read_with_its_own_gates(tmp_path, encoding):
    (one, two), skipped = read(metek, tmp_path, FIRST + SECOND, encoding)
    assert (one.time_s, two.time_s, skipped) == (NOON, NOON + 600, [])
    assert (one.rows["H"].tolist(), two.rows["H"].tolist()) == ([40, 60, 80], [50, 75])
    np.testing.assert_array_equal([one.rows["VR1"], one.rows["TMP"]], [[0.31, -10.44, nan], [nan, -12.25, 3]])
    assert one.header["TMP"] == -48.86
    assert two.suspect("1").tolist() == [False, True]
    assert two.quality_pct("1")[0] < one.quality_pct("1")[0] == 100


def test_metek_damage_costs_only_what_is_damaged(tmp_path):
    headless = SECOND.partition("\n")[2]
    text = FIRST.replace("  0.31", "  0.?1") + headless + SECOND.replace("240301", "241301") + FIRST[:-10]
    (one, two), skipped = read(metek, tmp_path, text)
    assert (list(one.rows), one.rows["H"].tolist()) == (["H", "TMP"], [40, 60, 80])
    assert np.isnan(two.rows["TMP"]).all()  # and not the -12. that is left of -12.25
    assert [cause.partition(":")[0] for cause in skipped] == ["Line 3", "Line 5", "Line 9"]
    with pytest.raises(InputError, match="no whole profile"):
        read(metek, tmp_path, FIRST.partition("\n")[0])


def test_metek_rows_whose_spacing_was_changed_are_read_only_if_none_is_blank(tmp_path):
    text = "SDR 240301120000 UTC MAX 90 TMP 5\nH   40 60 80 910 930\nVR1 1 -2.5 3\nVR2 1 2\n"
    (profile,), skipped = read(metek, tmp_path, text)
    assert (profile.rows["VR1"].tolist(), "VR2" in profile.rows, len(skipped)) == ([1, -2.5, 3], False, 1)


def test_every_noaa_record_is_read_with_its_own_columns(tmp_path):
    rows = [
        "0.100 20.0 21.0 0.5 0 0 0 9 9 9 -5 -6 -7",
        "0.160 19.5 45.0 999999 0 7 9 9 9 9 -8 -9 -9",
        "0.220 30.0 999999 999999 8 9 9 9 9 9 -30 -30 -30",
    ]
    older = noaa_text(
        "24 03 01 06 30 00 360", ["0.15 18.0 9999 -3", "0.25 9999 9999 -9", "0.35 17"], "HT T Tc SNR"
    )
    (one, two), skipped = read(
        noaa, tmp_path, noaa_text("24 03 01 12 00 00 0", rows).replace("$\n", "") + older
    )
    assert (one.time_s, two.time_s) == (NOON, NOON + 1800)
    got = one.height_m, one.virtual_temperature_c, one.corrected_temperature_c, one.w_m_s, one.snr_db
    np.testing.assert_array_equal(
        got, [[100, 160, 220], [20, 19.5, nan], [21, nan, nan], [0.5, nan, nan], [-5, -8, -30]]
    )
    np.testing.assert_array_equal([two.height_m, two.virtual_temperature_c], [[150, 250], [18, nan]])
    assert skipped == ["Line 26: 2 values stand under 4 labels."]
    with pytest.raises(InputError, match="WINDS"):
        read(noaa, tmp_path, older.replace("RASS", "WINDS"))


def written(path, profiles):
    import xarray

    writer = ProfileWriter(
        path, "test", {"t": Variable("degC", "t", "air_temperature"), "bad": Variable("", "bad")}
    )
    for time, height in profiles:
        writer.add(time, height, {"t": height / 10, "bad": height > 50})
    writer.close()
    return xarray.load_dataset(path)


def test_netcdf_holds_the_union_of_the_grids(tmp_path):
    file = written(tmp_path / "a.nc", [(NOON, np.array([40.0, 60])), (NOON + 600, np.array([50.0, 60]))])
    assert file.time.values.astype("datetime64[m]").astype(str).tolist() == [
        "2024-03-01T12:00",
        "2024-03-01T12:10",
    ]
    assert file.height.values.tolist() == [40, 50, 60]
    np.testing.assert_array_equal(
        [file.t, file.bad], [[[4, nan, 6], [nan, 5, 6]], [[0, nan, 1], [nan, 0, 1]]]
    )
    assert (file.Conventions, file.t.standard_name, file.height.positive) == (
        "CF-1.8",
        "air_temperature",
        "up",
    )
    assert written(tmp_path / "empty.nc", []).t.shape == (0, 0)


def test_netcdf_does_not_grow_with_the_square_of_heights_that_never_repeat(tmp_path):
    file = written(tmp_path / "a.nc", [(k, 40.0 + 20 * np.arange(200) + k / 100) for k in range(400)])
    assert (file.t.shape, file.t.height.dims) == ((400, 200), ("time", "gate"))
    np.testing.assert_allclose(file.t, file.height / 10, rtol=1e-6)


def test_netcdf_times_rise_strictly_and_no_profile_is_lost(tmp_path):
    file = written(
        tmp_path / "a.nc", [(NOON + t, np.array([40.0 + k])) for k, t in enumerate([0, 60, 120, 60, 30])]
    )
    assert (np.diff(file.time) > np.timedelta64(0)).all()
    assert file.sounding.values.tolist() == [0, 4, 1, 3, 2]
    assert file.t.sel(time=slice("2024-03-01T12:00:50", "2024-03-01T12:01:10")).max(
        "height"
    ).values == pytest.approx([4.1, 4.3])
    assert "Samplewise" in file.history
