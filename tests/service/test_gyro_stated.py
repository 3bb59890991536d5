"""Columns without names, and what a file states about itself."""

import numpy as np
import pytest
from rosbags import rosbag1, typesys

from samplewise.protocols import InputError
from samplewise.service import run
from tests.gyro_scenes import N

ROWS = 1500
RANDOM = np.random.default_rng(0)
TIME = np.arange(ROWS) / 100
GYRO = RANDOM.normal(0.002, np.radians(0.6 / 60) * 10, (ROWS, 3))
"""0.6 °/√h at 100 Hz, in rad/s."""
GRAVITY = RANDOM.normal([0.3, -0.5, 9.8], 0.02, (ROWS, 3))
FIELD = RANDOM.normal([0.29, 0.07, 0.75], 0.002, (ROWS, 3))
HEAT = RANDOM.normal(31, 0.05, ROWS)
RIGHT = [pytest.approx(0.6, rel=0.07)] * 3


def analysed(tmp_path, head, *columns, **settings):
    np.savetxt(tmp_path / "log.txt", np.column_stack(columns), "%.12g", ",", header=head, comments="")
    return run("gyro", tmp_path / "log.txt", report_interval_s=1e6, **settings)


def walks(result):
    return [axis[N] for axis in result.report["axes"]]


@pytest.mark.parametrize(
    ("columns", "unit", "positions"),
    [
        ((TIME, GYRO / 100, GRAVITY / 100), "rad", "1,2,3"),
        ((GRAVITY / 9.81, HEAT, np.degrees(GYRO)), "deg/s", "4,5,6"),
        ((TIME, 50 + 100 * FIELD, FIELD, GRAVITY, GYRO), "rad/s", "10,11,12"),
        ((TIME, np.arange(ROWS) % 256, GYRO, 0 * GYRO), "rad/s", "2,3,4"),
    ],
)
def test_unnamed_columns_are_chosen_by_evidence(tmp_path, columns, unit, positions):
    result = analysed(tmp_path, "", *columns, unit=unit, rate_hz=100)
    assert walks(result) == RIGHT
    assert f"positions {positions} are taken" in result.notices[0]["text"]


@pytest.mark.parametrize(
    "columns", [(TIME, FIELD, GRAVITY, np.degrees(GYRO)), (TIME, GYRO[:, 0], HEAT), (TIME, GYRO, 30 * GYRO)]
)
def test_unnamed_columns_are_never_guessed(tmp_path, columns):
    with pytest.raises(InputError, match="--set column="):
        analysed(tmp_path, "", *columns, unit="deg/s")


@pytest.mark.parametrize("head", ["TimeUS,I,GyrX,GyrY,GyrZ", "time_us,imu_id,gx,gy,gz"])
def test_interleaved_sensors_are_kept_apart(tmp_path, head):
    both = np.stack([GYRO, 2 * GYRO[::-1]], axis=1).reshape(-1, 3)
    columns = np.repeat(TIME * 1e6, 2), np.tile([3, 1], ROWS), both
    first, second = (analysed(tmp_path, head, *columns, unit="rad/s", instance=each) for each in (None, 1))
    assert (walks(first), first.report["rate_hz"], first.report["instance"]) == (RIGHT, 100, "3")
    assert "instance=1" in first.notices[0]["text"]
    assert [walk / 2 for walk in walks(second)] == RIGHT
    with pytest.raises(InputError, match="--set"):
        analysed(tmp_path, head, *columns)


@pytest.mark.parametrize("settings", [{}, {"unit": "rad/s", "rate_hz": 100}, {"unit": "0.0001 rad/s"}])
def test_the_scales_of_a_gyroflow_log(tmp_path, settings):
    head = "GYROFLOW IMU LOG\nversion,1.3\ntscale,0.001\ngscale,0.0001\nascale,0.0005\nt,gx,gy,gz,ax,ay,az"
    counts = np.rint([*(GYRO.T / 1e-4), *(GRAVITY.T / 9.80665 / 5e-4)]).T
    result = analysed(tmp_path, head, TIME * 1e3, counts, **settings)
    assert (walks(result), result.report["rate_hz"]) == (RIGHT, 100)
    assert result.report["accelerometers"][0]["adev_m_s2"][0] == pytest.approx(0.02, rel=0.07)


@pytest.mark.parametrize("turn", [256, 1000, 65536])
@pytest.mark.parametrize("line", ["// Sample rate: 100.0Hz", "# accel ODR = 400\n# gyro_odr_hz = 100"])
def test_a_stated_rate_and_a_packet_counter(tmp_path, line, turn):
    kept = np.random.default_rng(turn).random(ROWS) > 0.05
    kept[[0, -2, -1]] = True
    counter = (65_000 + np.arange(ROWS)) % turn
    result = analysed(
        tmp_path, f"{line}\nPacketCounter,Gyr_X,Gyr_Y,Gyr_Z", counter[kept], GYRO[kept], unit="rad/s"
    )
    timing = result.report["timing"]
    assert (walks(result), result.report["rate_hz"]) == (RIGHT, 100)
    assert (timing["missing_samples"], timing["breaks"]) == ((~kept).sum(), 0)


@pytest.mark.parametrize("marked", [False, True])
@pytest.mark.parametrize("accelerometer_hz", [63, 250])
def test_a_bags_two_topics_are_joined(tmp_path, marked, accelerometer_hz):
    store, name = typesys.get_typestore(typesys.Stores.ROS1_NOETIC), "sensor_msgs/msg/Imu"
    types, absent = store.types, np.r_[-1.0 * marked, np.zeros(8)]
    forces = np.random.default_rng(1).normal(9, 1e-3 * accelerometer_hz**0.5, (15 * accelerometer_hz, 3))
    rows = [(time, "/gyro", rate, np.zeros(3)) for time, rate in zip(TIME, GYRO, strict=True)]
    rows += [(at / accelerometer_hz, "/accel", np.zeros(3), force) for at, force in enumerate(forces)]
    with rosbag1.Writer(tmp_path / "split.bag") as bag:
        connections = {
            topic: bag.add_connection(topic, name, typestore=store) for topic in ("/accel", "/gyro")
        }
        for time, topic, *vectors in sorted(rows, key=lambda row: row[0]):
            nanoseconds = round((50 + time) * 1e9)
            header = types["std_msgs/msg/Header"](
                0, types["builtin_interfaces/msg/Time"](*divmod(nanoseconds, 10**9)), ""
            )
            rate, force = (types["geometry_msgs/msg/Vector3"](*vector) for vector in vectors)
            spreads = [np.zeros(9) if vector.any() else absent for vector in vectors]
            attitude = types["geometry_msgs/msg/Quaternion"](0, 0, 0, 1)
            message = types[name](header, attitude, absent, rate, spreads[0], force, spreads[1])
            bag.write(connections[topic], nanoseconds, store.serialize_ros1(message, name))
    result = run("gyro", tmp_path / "split.bag", report_interval_s=1e6)
    assert (walks(result), result.report["ros_topic"]) == (RIGHT, "/gyro")
    densities = [axis["velocity_random_walk_m_s_sqrt_s"] for axis in result.report["accelerometers"]]
    assert densities == pytest.approx([1e-3] * 3, rel=0.15)
