"""Real recordings, headers, PSINS logs, bags, and what `process` writes."""

import json
import math
import re

import numpy as np
import pytest
import yaml
from rosbags import rosbag1, rosbag2, typesys

from samplewise.protocols import InputError
from samplewise.service._files.processing import file_sink
from samplewise.service._kinds.gyro import units
from samplewise.service._kinds.gyro.kind import GYRO
from tests.gyro_scenes import N, Q, against_allantools, read, recordings, run
from tests.support import samplewise

RADIAN = math.degrees(3600)
VALUES = np.random.default_rng(0).normal(size=(700, 6)).round(4)
TIMES = np.arange(700) / 100
ADEV = np.sqrt(np.mean(np.diff(VALUES, axis=0) ** 2, axis=0) / 2)


@pytest.fixture(scope="module")
def real(data):
    folder = data / "gyro"
    return {
        name: (read(folder / name, report_interval_s=300, screen=False, **settings)[-1].fields, rates)
        for name, settings, rates in recordings(folder)
    }


def test_every_recording_matches_allantools(real):
    for name, (report, rates) in real.items():
        exact, strided = against_allantools(report, rates)
        assert (exact < 1e-9, strided < 0.02, report["samples"]) == (True, True, len(rates)), name


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ring_laser.imu", [17.35, 60.66, 8.706]),
        ("vectornav_ros.csv", np.array([0.994e-4, 1.201e-4, 3.979e-4]) * RADIAN),
        ("vectornav.bag", np.array([1.283e-4, 1.763e-4, 1.156e-4]) * RADIAN),
    ],
)
def test_the_known_deviations_at_one_second(real, name, expected):
    axes = real[name][0]["axes"]
    at = np.argmin(np.abs(np.array(axes[0]["tau_s"]) - 1))
    assert [axis["adev_deg_h"][at] for axis in axes] == pytest.approx(expected, rel=1e-3)


def test_the_limits_are_those_of_stable32(real, data):
    axis = real["nist_1000_phase.dat"][0]["axes"][0]
    for _, tau, _, _, low, _, high in np.loadtxt(data / "gyro/nist_1000_stable32_oadev.txt"):
        at = axis["tau_s"].index(tau)
        assert (axis["adev_low_deg_h"][at], axis["adev_high_deg_h"][at]) == pytest.approx(
            (low, high), rel=0.02
        )


def test_the_verdicts_on_the_recordings(real):
    verdicts = {name: [axis["model_fits"] for axis in report["axes"]] for name, (report, _) in real.items()}
    assert False in verdicts["ring_laser.imu"]
    # Its counts are 0.1 arcsec, and the rocking of its vehicle must not pass for coarser ones.
    assert all((axis["quantization_arcsec"] or 0) < 0.2 for axis in real["ring_laser.imu"][0]["axes"])
    assert verdicts["vectornav_ros.csv"] == [True] * 3
    assert "bump or motion near 2" in real["phone.txt"][0]["axes"][1]["message"]


def table(tmp_path, header, *columns):
    path = tmp_path / "imu.csv"
    np.savetxt(path, np.column_stack(columns), "%.17g", ",", header=header, comments="", encoding="utf-8")
    return path


def first_points(path, **settings):
    report = read(path, report_interval_s=1e6, **settings)[-1].fields
    assert report["rate_hz"] == pytest.approx(100)
    gyro = [axis["adev_deg_h"][0] for axis in report["axes"]]
    return gyro + [axis["adev_m_s2"][0] for axis in report["accelerometers"]]


@pytest.mark.parametrize(
    ("header", "ticks", "gyro", "accelerometer"),
    [
        ("time_s,gx_deg_s,gy_deg_s,gz_deg_s,ax_g,ay_g,az_g", 1, 3600, 9.80665),
        (
            "Time (ms),GyroX (°/s),GyroY (°/s),GyroZ (°/s),AccX (mg),AccY (mg),AccZ (mg)",
            1e3,
            3600,
            0.00980665,
        ),
        ("t,x_dph,y_dph,z_dph,fx [m/s²],fy [m/s²],fz [m/s²]", 1, 1, 1),
        ("time_us,dtheta_x_rad,dtheta_y_rad,dtheta_z_rad,dv_x_m_s,dv_y_m_s,dv_z_m_s", 1e6, 100 * RADIAN, 100),
        (
            "#timestamp [ns],"
            + ",".join(f"{q}_RS_S_{a} [{u}]" for q, u in [("w", "rad s^-1"), ("a", "m s^-2")] for a in "xyz"),
            1e9,
            RADIAN,
            1,
        ),
        (
            "__time,"
            + ",".join(f"/imu/{v}/{a}" for v in ("angular_velocity", "linear_acceleration") for a in "xyz"),
            1,
            RADIAN,
            1,
        ),
    ],
)
def test_headers_name_the_axes_and_their_units(tmp_path, header, ticks, gyro, accelerometer):
    path = table(tmp_path, header + ",temperature,gyro_bias_x", TIMES * ticks, VALUES, VALUES[:, :2])
    assert first_points(path) == pytest.approx(ADEV * np.repeat([gyro, accelerometer], 3))


def test_a_table_without_a_header(tmp_path):
    assert first_points(table(tmp_path, "", TIMES, VALUES), unit="deg/h") == pytest.approx(ADEV)
    assert first_points(tmp_path / "imu.csv", unit="deg/h", column="2") == pytest.approx(ADEV[1:2])
    both = {"column": "4,5,6", "accelerometer_column": "1,2,3", "accelerometer_unit": "m/s^2"}
    assert first_points(tmp_path / "imu.csv", unit="deg/h", **both) == pytest.approx(np.roll(ADEV, 3))
    assert first_points(table(tmp_path, "", VALUES), unit="deg/h", rate_hz=100) == pytest.approx(ADEV)
    assert first_points(tmp_path / "imu.csv", unit="deg/h", rate_hz=100, column=0) == pytest.approx(ADEV[:1])
    with pytest.raises(InputError, match="rate_hz"):
        read(tmp_path / "imu.csv", unit="deg/h")


@pytest.mark.parametrize("header", ["time_s,gyro_x", "time_s,angular_velocity_x", "time_s,gx (LSB)", ""])
def test_a_unit_is_never_guessed(tmp_path, header):
    with pytest.raises(InputError, match="--set unit="):
        read(table(tmp_path, header, TIMES, VALUES[:, 0]))


def test_an_angle_that_may_not_be_an_increment_gets_a_warning(tmp_path):
    assert "cumulative" in read(table(tmp_path, "time_s,gx_deg", TIMES, VALUES[:, 0]))[0].fields["text"]


def test_a_set_unit_overrules_the_header_with_a_warning(tmp_path):
    outputs = read(table(tmp_path, "time_s,gx_rad_s", TIMES, VALUES[:, 0]), unit="deg/s", column="gx")
    assert "read as deg/s" in outputs[0].fields["text"]
    assert outputs[-1].fields["axes"][0]["adev_deg_h"][0] == pytest.approx(3600 * ADEV[0])


@pytest.mark.parametrize(
    ("spellings", "scale"),
    [
        (["deg/s", "°/s", "º/sec", "DPS", "degrees per second", "deg_per_s", "deg·s⁻¹", "1e3 mdps"], 3600),
        (["rad/s", "radians/sec", "rad s^-1", "rad.s-1", "radps"], RADIAN),
        (["deg/h", "°/hr", "arcsec/s", "dph"], 1),
        (["m/s2", "m/s^2", "m/s²", "m s^-2", "m/s/s", "m.s-2"], 1),
    ],
)
def test_spellings_of_units(spellings, scale):
    for spelling in spellings:
        assert units.parse(spelling)[:2] == (pytest.approx(scale), False), spelling


def test_ros_text_exports(tmp_path):
    vectors = ",".join(f"{v}.{a}" for v in ("angular_velocity", "linear_acceleration") for a in "xyz")
    whole, part = 1_600_000_000 + np.arange(700) // 100, np.arange(700) % 100 * 1e7
    expected = pytest.approx(ADEV * np.repeat([RADIAN, 1], 3))
    header = f"Time,header.stamp.secs,header.stamp.nsecs,{vectors}"
    assert first_points(table(tmp_path, header, 1.7e9 + 2 * TIMES, whole, part, VALUES)) == expected
    header = "%time,field.header.stamp," + vectors.replace("ang", "field.ang").replace("lin", "field.lin")
    assert first_points(table(tmp_path, header, 1.6e18 + TIMES * 1e9, 0 * TIMES, VALUES)) == expected
    backwards = ",".join(reversed(header.upper().split(",")))
    assert (
        first_points(table(tmp_path, backwards, VALUES[:, ::-1], 0 * TIMES, 1.6e18 + TIMES * 1e9)) == expected
    )
    lines = [
        [s, int(n), "imu", *[0.0] * 13, *v[:3], *[0.0] * 9, *v[3:], *[0.0] * 9]
        for s, n, v in zip(whole, part, VALUES, strict=True)
    ]
    (tmp_path / "echo.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    assert first_points(tmp_path / "echo.csv") == expected


@pytest.mark.parametrize("dither", [False, True])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_psins_log(tmp_path, dither, encoding):
    head = [[0] * 6, [34, 108, 380, 0, 10, 9.78], [0.1, 0.2, 0.4, 125, 125, 125]]
    rows = [" ".join(map(str, row)) + " 0" * dither for row in [*head, *VALUES]]
    path = tmp_path / "log.txt"
    path.write_text("\r\n".join(["% PSINS-format SIMU log file.", "", *rows]), encoding)
    assert first_points(path) == pytest.approx(ADEV * 100 * [0.1, 0.2, 0.4, *[125e-6 * 9.78] * 3])
    path.write_text("\n".join(["% PSINS-format SIMU log file.", *rows, "1 2"]), encoding)
    assert sum(map(GYRO.count, GYRO.read(path, GYRO.settings()))) == 700
    path.write_text("\n".join(["% PSINS-format SIMU log file.", *rows, "1 2", rows[-1]]), encoding)
    blocks = GYRO.read(path, GYRO.settings())
    assert GYRO.count(next(blocks)) == 700
    with pytest.raises(InputError, match="Line 705"):
        next(blocks)


def write_bag(path, form, topics=("/imu",)):
    first = form == "ros1"
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if first else typesys.Stores.ROS2_HUMBLE)
    store.register(typesys.get_types_from_msg("sensor_msgs/Imu data\nstring raw", "lab/msg/Wrapped"))
    types, zeros = store.types, np.zeros(9)
    plugin = rosbag2.StoragePlugin.MCAP if form == "mcap" else rosbag2.StoragePlugin.SQLITE3
    with rosbag1.Writer(path) if first else rosbag2.Writer(path, version=9, storage_plugin=plugin) as bag:
        name = "sensor_msgs/msg/Imu" if form == "db3" else "lab/msg/Wrapped"
        connections = [bag.add_connection(topic, name, typestore=store) for topic in topics]
        for row, values in enumerate(VALUES):
            stamp = types["builtin_interfaces/msg/Time"](50 + row // 100, row % 100 * 10**7)
            header = types["std_msgs/msg/Header"](*[row] * first, stamp, "imu")
            rate, force = (types["geometry_msgs/msg/Vector3"](*part) for part in (values[:3], values[3:]))
            attitude = types["geometry_msgs/msg/Quaternion"](0, 0, 0, 1)
            message = types["sensor_msgs/msg/Imu"](header, attitude, zeros, rate, zeros, force, zeros)
            message = message if form == "db3" else types[name](message, "text")
            raw = (store.serialize_ros1 if first else store.serialize_cdr)(message, name)
            for connection in connections:
                bag.write(connection, 10**18 + row // 4 * 4 * 10**7 + row % 4, raw)
    return path


@pytest.mark.parametrize("form", ["ros1", "db3", "mcap"])
def test_bags(tmp_path, form):
    path = write_bag(tmp_path / "recording", form)
    for file in [path] if form == "ros1" else [path, *path.iterdir()]:
        assert first_points(file) == pytest.approx(ADEV * np.repeat([RADIAN, 1], 3))
    assert GYRO.count(next(GYRO.read(path, GYRO.settings()))) == 700


def test_a_bag_with_several_imus_or_cut_short(tmp_path):
    path = write_bag(tmp_path / "two.bag", "ros1", ("/a", "/a_raw", "/b"))
    assert read(path, column="z")[-1].fields["ros_topic"] == "/a_raw"
    with pytest.raises(InputError, match="one of: /a, /a_raw, /b"):
        read(path, ros_topic="c")
    assert read(path, ros_topic="b")[-1].fields["ros_topic"] == "/b"
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match="reindex"):
        read(path)


def written(outputs, sink):
    for output in outputs:
        sink.add(output)
    sink.close()


def test_kalibr_gets_continuous_time_densities_in_radians(tmp_path):
    random, root = np.random.default_rng(0), math.sqrt(10)
    block = {"unit": "rad/s", "accelerometer_unit": "m/s2", "rate_hz": 10, "ros_topic": "/cam/imu"}
    for key, density, walk in (("gyro_x", 1e-4, 4e-6), ("gyro_y", 2e-4, 1e-5), ("accel_z", 2e-3, 3e-4)):
        block[key] = (
            random.normal(0, density * root, 200_000) + random.normal(0, walk / root, 200_000).cumsum()
        )
    written(run(block, report_interval_s=1e6), GYRO.sinks[".yaml"](tmp_path / "imu.yaml", GYRO.settings()))
    assert yaml.safe_load((tmp_path / "imu.yaml").read_text()) == {
        "gyroscope_noise_density": pytest.approx(2e-4, rel=0.01),
        "gyroscope_random_walk": pytest.approx(1e-5, rel=0.15),
        "accelerometer_noise_density": pytest.approx(2e-3, rel=0.01),
        "accelerometer_random_walk": pytest.approx(3e-4, rel=0.15),
        "update_rate": 10.0,
        "rostopic": "/cam/imu",
    }


def test_kalibr_marks_what_was_not_measured(tmp_path):
    sink = GYRO.sinks[".yaml"](tmp_path / "imu.yaml", GYRO.settings())
    written(run({"samples": VALUES[:, 0]}, unit="rad/s", rate_hz=100), sink)
    text = (tmp_path / "imu.yaml").read_text()
    assert re.search("gyroscope_random_walk: .*upper bound", text)
    assert "accelerometer_noise_density" not in yaml.safe_load(text)
    with pytest.raises(InputError, match="too short"):
        written(run({"samples": VALUES[:200, 0]}, unit="rad/s", rate_hz=100), sink)


@pytest.mark.parametrize("rows", [1, 200, 700])
def test_the_summary_and_the_table_show_the_last_report(tmp_path, capsys, rows):
    outputs = run({"gyro_x": VALUES[:rows, 0], "accel_x_g": VALUES[:rows, 1]}, unit="deg/s", rate_hz=100)
    axis = outputs[-1].fields["axes"][0]
    written(outputs, GYRO.summary(GYRO.settings()))
    assert (f"{axis[N]:.4g}" if rows == 700 else "too short") in capsys.readouterr().out
    written(outputs, file_sink(GYRO, tmp_path / "curve.npz", GYRO.settings()))
    assert np.load(tmp_path / "curve.npz")["adev_deg_h"].tolist() == axis["adev_deg_h"]


def test_a_simulated_file_goes_through_process_with_no_settings(tmp_path):
    made = samplewise("simulate", "gyro", "-o", tmp_path / "gyro.csv", "--set", "duration_s=120")
    assert made.returncode == 0, made.stderr
    done = samplewise("process", "gyro", tmp_path / "gyro.csv", "--plot", tmp_path / "allan.png")
    axes = json.loads(done.stdout)["axes"]
    assert [axis[Q] for axis in axes] == pytest.approx([0.35] * 3, rel=0.03)
    assert (tmp_path / "allan.png").read_bytes().startswith(b"\x89PNG")
