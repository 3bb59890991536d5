"""IMU messages in ROS 1 and ROS 2 bags, through the `rosbags` package.

A message counts if it holds `angular_velocity` at any depth, so custom types that wrap
`sensor_msgs/Imu` need no settings. ROS fixes the units: rad/s and m/s².
"""

import contextlib
import itertools
import operator
from collections.abc import Callable, Iterator
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .table import Table

_ROWS, _PEEKED = 4096, 200
_XYZ = operator.attrgetter(*"xyz")
_ROS1 = b"#ROSBAG V"
_INDEX = "metadata.yaml"
_VECTORS = ("angular_velocity", "linear_acceleration")
_ECHO = [
    *("header.stamp.sec", "header.stamp.nanosec", "header.frame_id"),
    *(f"orientation.{part}" for part in "xyzw"),
    *(f"orientation_covariance{at}" for at in range(9)),
    *(
        f"{v}{part}"
        for v in _VECTORS
        for part in (".x", ".y", ".z", *(f"_covariance{at}" for at in range(9)))
    ),
]


def is_bag(path: Path) -> bool:
    """A ROS 1 bag, or a ROS 2 bag's folder, its `metadata.yaml` or one of its storage files."""
    if path.is_dir():
        return (path / _INDEX).is_file()
    with open(path, "rb") as file:
        start = file.read(32)
    return start.startswith((_ROS1, b"SQLite format 3", b"\x89MCAP", b"rosbag2_bagfile_information"))


def named_echo(table: Table) -> Table:
    """The table with its columns named, if it is what `ros2 topic echo --csv` prints for an `Imu`."""
    if table.names or len(table.columns) != len(_ECHO):
        return table
    frame = table.columns[2]
    if frame.dtype.kind != "U" and not np.isnan(frame).all():
        return table
    return Table(table.columns, _ECHO, [""] * len(_ECHO), table.lines)


class _Topic(NamedTuple):
    connections: list[Any]
    store: Any
    vectors: tuple[str, ...]
    """Those of `_VECTORS` that it holds data in."""

    @property
    def name(self) -> str:
        return self.connections[0].topic


def read_imu(path: Path, topic: str | None, warn: Callable[[str], None]) -> tuple[Iterator[Table], str]:
    """The rows of one gyro topic, and its name. The columns are named as in a ROS CSV export.

    If it has no accelerations and a topic beside it has nothing else, those are joined to its rows.
    """
    with _explained():
        bag, deserialize = _open(path)
        with contextlib.closing(bag):
            topics = _topics(bag, deserialize)
    gyro = _choose(topics, topic, warn)
    tables = _tables(path, gyro)
    partners = [each for each in topics if each.vectors == _VECTORS[1:]]
    if gyro.vectors == _VECTORS[:1] and partners:
        partner = max(partners, key=lambda each: SequenceMatcher(None, each.name, gyro.name).ratio())
        warn(f"The gyro is read from {gyro.name}, and the accelerometer from {partner.name} at that rate.")
        tables = _joined(tables, _tables(path, partner))
    return tables, gyro.name


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (InputError, OSError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in the package or its decompressors
        raise InputError(
            f"The bag cannot be read: {str(error).rstrip('.') or type(error).__name__}. If its recorder did "
            "not stop cleanly, repair it with `rosbag reindex` or `ros2 bag reindex`."
        ) from None


def _open(path: Path) -> tuple[Any, str]:
    try:
        from rosbags import rosbag1, rosbag2
    except ImportError:
        raise InputError("Reading ROS bags needs the `ros` extra: pip install 'samplewise[ros]'.") from None
    first = False
    if path.is_file():
        with open(path, "rb") as file:
            first = file.read(len(_ROS1)) == _ROS1
    bag = rosbag1.Reader(path) if first else rosbag2.Reader(path.parent if path.name == _INDEX else path)
    bag.open()
    return bag, "deserialize_ros1" if first else "deserialize_cdr"


def _topics(bag: Any, deserialize: str) -> list[_Topic]:
    found: dict[str, tuple[list[Any], Any]] = {}
    for connection in bag.connections:
        if connection.msgcount and (store := _types(connection)):
            same = found.setdefault(connection.topic, ([], store))[0]
            same += [connection] * all(connection.msgtype == other.msgtype for other in same)
    if not found:
        topics = ", ".join(sorted({connection.topic for connection in bag.connections})) or "none"
        raise InputError(f"No message in the bag has an angular_velocity. Its topics are: {topics}.")
    return [_Topic(*each, _filled(bag, *each, deserialize)) for each in found.values()]


def _filled(bag: Any, connections: list[Any], store: Any, deserialize: str) -> tuple[str, ...]:
    """A driver marks a vector that it does not measure with a covariance of -1, or leaves it at zero."""
    name, paths = connections[0].msgtype, list(_fields(store, connections[0].msgtype))
    owner = _ending(paths, f"{_VECTORS[0]}.x")[0]
    with contextlib.closing(bag.messages(connections)) as messages:
        first = [getattr(store, deserialize)(raw, name) for _, _, raw in itertools.islice(messages, _PEEKED)]
    first = [operator.attrgetter(owner[:-1])(message) for message in first] if owner else first
    there = [vector for vector in _VECTORS if f"{owner}{vector}.x" in paths]
    declared = [v for v in there if any(getattr(each, f"{v}_covariance", [0])[0] != -1 for each in first)]
    moving = [v for v in there if any(any(_XYZ(getattr(each, v))) for each in first)]
    # Some drivers write -1 for a covariance that they merely do not know.
    return tuple([vector for vector in declared if vector in moving] or moving or declared)


def _choose(topics: list[_Topic], topic: str | None, warn: Callable[[str], None]) -> _Topic:
    found = {each.name: each for each in topics if _VECTORS[0] in each.vectors}
    if not found:
        names = ", ".join(sorted(each.name for each in topics))
        raise InputError(
            f"The bag's IMU topics ({names}) hold no angular velocity: it is zero or marked as absent."
        )
    names = ", ".join(sorted(found))
    if topic is not None:
        if wanted := [name for name in found if name.strip("/") == topic.strip("/")]:
            return found[wanted[0]]
        raise InputError(f"The bag has no gyro topic {topic}. Set ros_topic to one of: {names}.")
    counts = {name: sum(each.msgcount for each in found[name].connections) for name in sorted(found)}
    # A filter republishes its input at the same rate, and the sensor's noise is in the raw topic.
    best = max(counts, key=lambda name: counts[name] * (1.1 if "raw" in name else 1))
    if len(found) > 1:
        warn(f"The bag has the IMU topics {names}. {best} is read; --set ros_topic=NAME picks another.")
    return found[best]


def _types(connection: Any) -> Any:
    """The types of a connection that may hold a gyro's rates, else None. Other topics are never parsed."""
    from rosbags import typesys

    definition, name = connection.msgdef.data, connection.msgtype
    if not definition:  # bags before ROS 2 Iron hold no definitions
        return typesys.get_typestore(typesys.Stores.ROS2_HUMBLE) if name == "sensor_msgs/msg/Imu" else None
    if _VECTORS[0] not in definition:
        return None
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    if connection.msgdef.format.name == "IDL":
        parts = [part for part in definition.split("=" * 80 + "\n") if part.strip()]
        parts = [part.partition("\n")[2] if part.startswith("IDL: ") else part for part in parts]
        store.register({k: v for part in parts for k, v in typesys.get_types_from_idl(part).items()})
    else:
        store.register(typesys.get_types_from_msg(definition, name))
    return store if _ending(list(_fields(store, name)), f"{_VECTORS[0]}.x") else None


def _fields(store: Any, name: str, depth: int = 0) -> Iterator[str]:
    """The dotted paths of all single numbers and texts in a type."""
    for field, (sort, detail) in store.fielddefs[name][1]:
        if sort.name == "BASE":
            yield field
        elif sort.name == "NAME" and depth < 6:
            yield from (f"{field}.{inner}" for inner in _fields(store, detail, depth + 1))


def _ending(paths: list[str], end: str) -> list[str]:
    """What stands before `end` in each path that has it."""
    return [path.removesuffix(end) for path in paths if f".{path}".endswith(f".{end}")]


def _tables(path: Path, topic: _Topic) -> Iterator[Table]:
    name, store = topic.connections[0].msgtype, topic.store
    paths = list(_fields(store, name))
    owner = _ending(paths, f"{_VECTORS[0]}.x")[0]
    names = [
        f"{vector}.{axis}" for vector in topic.vectors for axis in "xyz" if f"{owner}{vector}.{axis}" in paths
    ]
    stamps = [f"{start}stamp.{part}" for start in _ending(paths, "stamp.sec") for part in ("sec", "nanosec")]
    pick, best = operator.attrgetter(*(owner + each for each in names), *stamps), None
    with _explained(), contextlib.ExitStack() as stack:
        bag, method = _open(path)
        stack.callback(bag.close)
        wanted, deserialize = {each.id for each in topic.connections}, getattr(store, method)
        messages = bag.messages([each for each in bag.connections if each.id in wanted])
        while batch := list(itertools.islice(messages, _ROWS)):
            grid = (
                np.array([pick(deserialize(raw, name)) for _, _, raw in batch], float)
                .reshape(len(batch), -1)
                .T
            )
            clocks = [*(grid[len(names) :: 2] + grid[len(names) + 1 :: 2] / 1e9)]
            received = np.array([time for _, time, _ in batch]) / 1e9
            if best is None:
                best = min(range(len(clocks)), key=lambda at: _unsteadiness(clocks[at]), default=0)
            columns = [clocks[best] if clocks else received, received, *grid[: len(names)]]
            yield Table(columns, ["header.stamp", "received_s", *names], ["s", "s"] + [""] * len(names))


def _joined(gyro: Iterator[Table], accelerometer: Iterator[Table]) -> Iterator[Table]:
    """Each row gets the mean acceleration since the row before, which keeps the noise density as it is."""
    rows, before, clock = np.zeros((5, 0)), None, None
    for table in gyro:
        while not rows.size or rows[1, -1] < table.columns[1][-1] + 1:
            if (more := next(accelerometer, None)) is None:
                break
            rows = np.hstack([rows, more.columns])
        if clock is None:  # The drivers' stamps serve if both advance and they are of one clock.
            steady = max(_unsteadiness(table.columns[0]), _unsteadiness(rows[0])) < 0.5
            lags = np.median(table.columns[1] - table.columns[0]), np.median(rows[1] - rows[0])
            clock = 0 if steady and abs(lags[0] - lags[1]) < 0.5 else 1
        times, places = table.columns[clock], np.arange(rows.shape[1])
        edges = np.r_[np.nan if before is None else before, times]
        edges = np.interp(edges, np.maximum.accumulate(rows[clock]), places, np.nan, np.nan)
        spans = np.where(np.diff(edges) > 0, np.diff(edges), np.nan)
        with np.errstate(invalid="ignore"):
            means = [np.diff(np.interp(edges, places, np.cumsum(row))) / spans for row in rows[2:]]
        before = times[-1]
        rows = rows[:, max(int(np.searchsorted(rows[clock], before)) - 2, 0) :]
        names = [f"{_VECTORS[1]}.{axis}" for axis in "xyz"]
        yield Table([*table.columns, *means], [*table.names, *names], [*table.units, "", "", ""])


def _unsteadiness(stamps: np.ndarray) -> float:
    steps = np.diff(stamps)
    usual = float(np.median(steps)) if len(steps) else 0.0
    return float(np.mean(np.minimum(np.abs(steps / usual - 1), 1))) if usual > 0 else np.inf
