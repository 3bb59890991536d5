"""Each example configuration against a real socket, pseudo-terminal or pipe that breaks off in mid-frame."""

import signal
import socket
import struct
import subprocess
import urllib.request

import numpy as np
import pytest
import zmq

from tests.asterix_support import foreign, plots
from tests.sources_support import plug_in, running_sources, send_datagrams, serve, tagged
from tests.support import PATIENCE_S, free_endpoint, free_port, samplewise

UNKNOWN = ("gap", None)


@pytest.fixture
def sources(processes, tmp_path):
    with running_sources(processes, tmp_path) as made:
        yield made


def metrics(port):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    lines = opener.open(f"http://127.0.0.1:{port}/metrics").read().decode().splitlines()
    return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines if line[0] != "#")}


def test_raw_udp(sources):
    port, health = free_port(), free_port()
    process, heard = sources.example("udp-raw", port, health=health)
    packets = [struct.pack(">I2h", n, 2 * n, -2 * n - 1) for n in range(5)]
    send_datagrams(port, packets[0], packets[1][:-1], packets[3], packets[2], packets[4])
    heard.expect(0, -1, ("gap", 4), 6, -7, 8, -9)
    process.expect("samples lost", count=4)
    found = metrics(health)
    assert found["samplewise_source_lost_samples_total"] == 4
    assert found['samplewise_source_skipped_total{what="late_or_repeated_packets"}'] == 1

    taken = samplewise("source", "oct", f"udp://127.0.0.1:{port}", "--publish", free_endpoint())
    assert taken.returncode == 2 and "Choose another port" in taken.stderr
    assert process.stop() == 0


def test_an_overflow_of_the_receive_buffer_is_a_gap(sources):
    port = free_port()
    process, heard = sources.start("oct", f"udp://127.0.0.1:{port}", dtype="int8", header_bytes=59_999)
    process.send_signal(signal.SIGSTOP)
    send_datagrams(port, *[bytes(60_000)] * 1000)
    process.send_signal(signal.SIGCONT)
    arrived = []
    while 1 not in arrived:
        arrived += heard.take(1)
        send_datagrams(port, b"\1" * 60_000)
    assert arrived[-2:] == [UNKNOWN, 1]
    assert process.expect("overflow_packets")["count"] + arrived.count(0) >= 1000


def test_raw_tcp_started_before_the_instrument(sources):
    port = free_port()
    process, heard = sources.example("tcp-raw", port)
    process.expect("input not available")
    data = np.arange(12, dtype="<f4").tobytes()
    with serve(port) as server:
        with server.accept()[0] as connection:
            connection.sendall(data[:11])
            heard.expect(1)
            connection.sendall(data[11:21])
            heard.expect(3)
        with server.accept()[0] as connection:
            connection.sendall(data[32:])
            heard.expect(UNKNOWN, 9, 11)
    process.expect("skipped partial_bytes", count=5)


def test_a_counter_measures_what_a_broken_connection_lost(sources):
    port = free_port()
    packets = [struct.pack("<I2h", n, n, n) for n in range(9)]
    with serve(port) as server:
        settings = {"dtype": "int16", "header_bytes": 4, "counter_bytes": 4, "packet_bytes": 8}
        _, heard = sources.start("oct", f"tcp://127.0.0.1:{port}", **settings)
        for data in (packets[0] + packets[1][:6], packets[8]):
            with server.accept()[0] as connection:
                connection.sendall(data)
    heard.expect(0, 0, ("gap", 14), 8, 8)


def test_text_from_an_instrument_that_calls_in(sources):
    port = free_port()
    _, heard = sources.example("tcp-text", port, field="range_m")
    with socket.create_connection(("127.0.0.1", port)) as first:
        first.sendall(b"time_s,range_m,azimuth_deg\r\n1.0,100.5,10\r\n1.1,200.5,2")
    heard.expect(100.5)
    with socket.create_connection(("127.0.0.1", port)) as dead:
        dead.sendall(b"2.0,300.5,30\r\n2.1,400.5,40\r\n2.2,5")
        heard.expect(UNKNOWN, 300.5, 400.5)
        with socket.create_connection(("127.0.0.1", port)) as rebooted:
            rebooted.sendall(b"3.0,600.5,60\r\n3.1,700.5,70\r\n")
            heard.expect(UNKNOWN, 600.5, 700.5)


def test_a_serial_port_that_is_unplugged(sources, tmp_path):
    link = tmp_path / "ttyUSB0"
    process, heard = sources.example("serial", field="gyro_x")
    process.expect("input not available")
    with plug_in(link) as instrument:
        process.expect("input open")
        instrument.write(b"IMU ready\r\nx,y,z\r\n1.5,0.1,0.2\r\n2.5,0.1,0.2\r\n3.5,0.1,0.")
        heard.expect(1.5, 2.5)
    process.expect("input lost")
    with plug_in(link) as instrument:
        process.expect("input open", times=2)
        instrument.write(b"4.5,0.1,0.2\r\n5.\xff\xfe,0.2\r\n6.5,0.1,0.2\r\n7.5,0.1,0.2\r\n")
        heard.expect(UNKNOWN, 4.5, ("gap", 1), 6.5, 7.5)


def test_standard_input_through_a_whole_pipeline(sources):
    config, _, results = sources.configuration("stdin")
    process = sources.processes.start("run", config, stdin=subprocess.PIPE)
    heard = sources.listen(results, "amplitude", "oct/bench/estimates")
    with process.stdin:
        process.stdin.write("\n".join(map(str, np.cos(0.4 * np.arange(3000)))).encode())
    *amplitudes, end = heard.take(3001)
    assert end == "end" and np.median(amplitudes) == pytest.approx(1, abs=0.1)
    assert process.stop() == 0


def test_asterix_multicast(sources):
    port = free_port()
    process, heard = sources.example("asterix-multicast", port, field="address")
    first, second, third, other = plots(4)
    send_datagrams(port, other)
    send_datagrams(port, first + foreign(1), host="239.255.48.1")
    heard.expect(0, 1)
    send_datagrams(port, second[:-9], third, host="239.255.48.1")
    heard.expect(UNKNOWN, 4, 5)
    process.expect("skipped cat008_blocks", count=1)


def test_asterix_over_tcp(sources):
    port = free_port()
    first, second, third = plots(3)
    with serve(port) as server:
        _, heard = sources.start("radar", f"tcp://127.0.0.1:{port}", "address", format="asterix")
        for data in (first + second[:-9], third):
            with server.accept()[0] as connection:
                connection.sendall(data)
    heard.expect(0, 1, UNKNOWN, 4, 5)


def sink(context, sort, port):
    made = context.socket(sort)
    made.rcvtimeo = made.sndtimeo = 1000 * PATIENCE_S
    made.bind(f"tcp://127.0.0.1:{port}")
    return made


def test_gnuradio_pub_with_a_key_and_tags_and_then_without(sources):
    port = free_port()
    process, heard = sources.example("gnuradio", port)
    with zmq.Context() as context, sink(context, zmq.XPUB, port) as flowgraph:
        flowgraph.recv()
        flowgraph.send_multipart([b"key", tagged(0, [1, 2])])
        flowgraph.send_multipart([b"key", tagged(9, [3])])
        heard.expect(1, 2, ("gap", 7), 3)
    process.expect("input lost")
    with zmq.Context() as context, sink(context, zmq.XPUB, port) as flowgraph:
        flowgraph.recv()
        flowgraph.send(np.float32([4, 5]).tobytes())
        heard.expect(UNKNOWN, 4, 5)
    process.expect("no tags")


def test_gnuradio_push_cut_in_mid_frame(sources):
    port = free_port()
    greeting = (b"\xff" + bytes(8) + b"\x7f\3\0NULL").ljust(
        64, b"\0"
    ) + b"\4\x1a\5READY\x0bSocket-Type\0\0\0\4PUSH"
    _, heard = sources.start("oct", f"gnuradio://127.0.0.1:{port}?sink=push")
    with serve(port) as server:
        for first in (1, 5):
            with server.accept()[0] as connection:
                connection.sendall(greeting)
                connection.recv(len(greeting), socket.MSG_WAITALL)
                connection.sendall(b"\0\x08" + np.float32([first, first + 1]).tobytes() + b"\0\x08\1\2\3\4")
                heard.expect(*[UNKNOWN] * (first > 1), first, first + 1)


def test_gnuradio_rep(sources):
    port = free_port()
    _, heard = sources.start(
        "oct", f"gnuradio://127.0.0.1:{port}?sink=rep", dtype="int16", channels=2, column=1
    )
    with zmq.Context() as context, sink(context, zmq.REP, port) as flowgraph:
        for first in (0, 4):
            assert struct.unpack("I", flowgraph.recv())[0] > 0
            flowgraph.send(np.arange(first, first + 4, dtype=np.int16).tobytes())
        heard.expect(1, 3, 5, 7)


def test_standard_input_with_no_samples_is_an_error(sources):
    endpoint = free_endpoint()
    process = sources.processes.start("source", "oct", "-", "--publish", endpoint, stdin=subprocess.DEVNULL)
    sources.listen(endpoint, "samples")
    process.expect("no samples")
    assert process.wait(PATIENCE_S) == 2
