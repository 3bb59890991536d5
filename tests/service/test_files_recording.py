"""Recording to MCAP and replaying it."""

import json
import os
import signal

import jsonschema
import mcap.reader
import mcap.writer
import msgpack
import numpy as np
import pytest
from structlog.testing import capture_logs

from samplewise.protocols import Gap, InputError, Message, Publisher, Restart, Subscriber, _wire
from samplewise.protocols._formats import recording
from samplewise.protocols._formats.recorder import Recorder
from samplewise.service import _kinds
from samplewise.service._commands.process import command as process
from samplewise.service._commands.record import _declared
from samplewise.service._files.reading import FileSettings, Missing, read_blocks
from tests.support import PATIENCE_S, free_endpoint

TOPIC = "oct/bench/samples"
SAMPLES = (100 + 40 * np.cos(0.6 * np.arange(6000)) + np.random.default_rng(0).normal(size=6000)).astype("f4")
TALKATIVE = {**os.environ, "SAMPLEWISE_LOG_LEVEL": "debug"}


def message(seq, topic=TOPIC, **fields):
    payload = _wire.encode({"v": 1, "seq": seq, "timestamp": 1.7e9 + seq, **fields})
    return Message(topic, _wire.decode(payload), payload)


def record(path, events, as_json=False):
    """Writes a part for each event, and returns the file's size after each."""
    sizes = []
    with path.open("wb") as file:
        recorder = Recorder(file, as_json)
        for event in events:
            recorder.add(event, 10**18)
            recorder.flush()
            sizes.append(file.tell())
        recorder.finish()
    return sizes


def replayed(path, stream=None):
    kind = _kinds.load("oct")
    return read_blocks(kind, path, kind.settings(), FileSettings(), stream)


def amplitudes(subscriber, ends):
    """All that a node estimates until its stream has ended so often."""
    parts = []
    while ends:
        event = subscriber.receive(PATIENCE_S)
        assert event is not None
        if isinstance(event, Message):
            parts.append(event.body["amplitude"])
            ends -= event.body.get("end", False)
    return np.concatenate(parts)


def test_a_replay_gives_the_estimates_of_the_live_node(tmp_path, processes):
    source, again, output, second_output = (free_endpoint() for _ in range(4))
    files = {wire: tmp_path / f"{wire}.mcap" for wire in ("msgpack", "json")}
    with Publisher(source) as instrument, Subscriber(output, topics="oct/bench/estimates") as client:
        recorders = [
            processes.start("record", source, "-o", path, "--set", f"wire={wire}", env=TALKATIVE)
            for wire, path in files.items()
        ]
        processes.start("node", "oct", "--input", source, "--publish", output).expect("ready")
        for at, block in enumerate(np.split(SAMPLES, 12)):
            if at in (3, 5):
                instrument.skip(TOPIC, 137 if at == 3 else None)
            instrument.send(TOPIC, {"samples": [None] * 3 if at == 6 else block}, end=at in (8, 11))
            if at == 7:
                instrument.send(TOPIC, {"samples": ["not", "numbers"]})
        live = amplitudes(client, ends=2)
        for recorder in recorders:
            recorder.expect("flushed", messages=13)
            assert recorder.stop(signal.SIGINT) == 0
    assert len(live) >= 5500
    for path in files.values():
        process("oct", path, tmp_path / "out.npz")
        with np.load(tmp_path / "out.npz") as archive:
            np.testing.assert_array_equal(archive["amplitude"], live)
    with Subscriber(second_output, topics="oct/bench/estimates") as client:
        processes.start("node", "oct", "--input", again, "--publish", second_output)
        processes.start(
            "play", "oct", files["msgpack"], "--publish", again, "--stream", "bench", "--linger", 100
        )
        np.testing.assert_array_equal(amplitudes(client, ends=2), live)


def test_a_killed_recorder_leaves_a_readable_file_that_the_next_one_keeps(tmp_path, processes):
    source, path = free_endpoint(), tmp_path / "run.mcap"
    with Publisher(source) as instrument:
        instrument.send(TOPIC, {"samples": SAMPLES})
        first = processes.start("record", source, "-o", path, env=TALKATIVE)
        first.expect("flushed", messages=1)
        first.stop(signal.SIGKILL)
        left = path.read_bytes()
        second = processes.start("record", source, "-o", path)
        assert second.expect("ready")["file"] == str(tmp_path / "run-2.mcap")
        assert second.stop() == 0
    assert path.read_bytes() == left
    with capture_logs() as log:
        ((_, block),) = replayed(path)
    np.testing.assert_array_equal(block["samples"], SAMPLES)
    assert "cut short" in log[0]["event"]


@pytest.mark.parametrize("as_json", [False, True])
def test_the_mcap_package_reads_it(tmp_path, as_json):
    fields = {"samples": SAMPLES[:3], "names": ["a"], "grid": np.eye(2), "none": None, "fit": {"ok": True}}
    record(tmp_path / "a.mcap", [message(0, **fields), message(1, **fields)], as_json)
    with (tmp_path / "a.mcap").open("rb") as file:
        reader = mcap.reader.make_reader(file, validate_crcs=True)
        assert reader.get_summary().statistics.message_count == 2
        found = list(reader.iter_messages())
    assert [(channel.topic, item.sequence) for _, channel, item in found] == [(TOPIC, 0), (TOPIC, 1)]
    schema, channel, item = found[0]
    assert item.publish_time == 17 * 10**17
    if as_json:
        assert (channel.message_encoding, schema.encoding) == ("json", "jsonschema")
        jsonschema.validate(json.loads(item.data), json.loads(schema.data))
        assert json.loads(schema.data)["properties"]["samples"] == {
            "type": "array",
            "items": {"type": "number"},
        }
        assert json.loads(item.data)["samples"] == SAMPLES[:3].tolist()
    else:
        assert channel.message_encoding == "msgpack"
        assert msgpack.unpackb(item.data)["samples"]["data"] == SAMPLES[:3].tobytes()


def test_json_keeps_types_and_infinities(tmp_path):
    sent = np.array([[0.1, np.nan], [np.inf, -np.inf]], "f4")
    record(tmp_path / "a.mcap", [message(0, samples=sent)], as_json=True)
    ((_, block),) = replayed(tmp_path / "a.mcap")
    assert list(block) == ["samples"]
    np.testing.assert_array_equal(block["samples"], sent, strict=True)


def test_gaps_of_a_plain_publisher_are_sized_by_its_blocks(tmp_path):
    block = {"samples": [1.0] * 10}
    events = [
        message(0, **block),
        Gap(TOPIC, 1, 2, None),
        message(3, **block),
        Restart(TOPIC),
        message(0, **block),
    ]
    record(tmp_path / "a.mcap", events)
    found = [
        each if isinstance(each, Missing) else each[1]["samples"].shape
        for each in replayed(tmp_path / "a.mcap")
    ]
    assert found == [(10,), Missing(20), (10,), Missing(None), (10,)]


@pytest.mark.parametrize("filler", [b"", bytes(500)])
def test_cut_at_any_byte_it_gives_every_complete_part(tmp_path, filler):
    path = tmp_path / "a.mcap"
    sizes = record(path, [message(seq, samples=[seq]) for seq in range(3)])
    whole = path.read_bytes()
    for size in range(sizes[0], len(whole), 5):
        path.write_bytes(whole[:size] + filler)
        with capture_logs():
            found = [block["samples"][0] for _, block in replayed(path)]
        assert found == [0, 1, 2][: len(found)]
        assert len(found) >= sum(size >= end for end in sizes)


def test_damage_inside_a_finished_file_is_an_error_after_the_sound_parts(tmp_path):
    path = tmp_path / "a.mcap"
    sizes = record(path, [message(seq, samples=SAMPLES) for seq in range(3)])
    content = bytearray(path.read_bytes())
    content[sizes[0] + 5000] ^= 1
    path.write_bytes(content)
    items = replayed(path)
    np.testing.assert_array_equal(next(items)[1]["samples"], SAMPLES)
    with pytest.raises(InputError, match=f"damaged at byte {sizes[0]}"):
        next(items)


def test_one_of_several_streams_must_be_chosen(tmp_path):
    path = tmp_path / "a.mcap"
    record(path, [message(0, f"oct/{name}/samples", samples=[n]) for n, name in enumerate(["a", "b"])])
    assert list(replayed(path, "b")) == [("samples", {"samples": [1]})]
    for stream in (None, "c"):
        with pytest.raises(InputError, match="--stream: a, b"):
            list(replayed(path, stream))
    with pytest.raises(InputError, match="no radar/STREAM/samples"):
        process("radar", path)


@pytest.mark.parametrize(
    ("metadata", "cause"), [({}, "not made by"), ({recording.VERSION_KEY: "2"}, "version 2")]
)
def test_other_mcap_files_are_refused(tmp_path, metadata, cause):
    writer = mcap.writer.Writer(str(tmp_path / "a.mcap"))
    writer.start()
    writer.add_message(writer.register_channel(TOPIC, "json", 0, metadata), 0, b"{}", 0)
    writer.finish()
    with pytest.raises(InputError, match=cause):
        list(replayed(tmp_path / "a.mcap"))


def test_a_term_that_starts_as_null_is_in_the_schema(tmp_path):
    with (tmp_path / "a.mcap").open("wb") as file:
        recorder = Recorder(file, True, _declared)
        recorder.add(message(0, "gyro/bench/estimates", axes=[{"name": "x"}], duration_s=None), 10**18)
        recorder.finish()
    with (tmp_path / "a.mcap").open("rb") as file:
        ((schema, _, _),) = mcap.reader.make_reader(file).iter_messages()
    fields = json.loads(schema.data)["properties"]
    assert fields["duration_s"] == {"type": "number"}
    assert {"type": "number"} in fields["axes"]["items"]["properties"].values()
