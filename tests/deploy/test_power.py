"""Subscribers of a feeder that waits, on a network whose hosts can lose power."""

import sys

import numpy as np
import zmq

from samplewise.protocols import Message, Subscriber
from tests.deploy.hosts import Container
from tests.service.streams import events_until, is_end
from tests.support import PATIENCE_S

SAMPLES = 16_000_000


def test_subscribers_that_lose_power_do_not_hold_up_the_others(network, tmp_path):
    np.zeros(SAMPLES).tofile(tmp_path / "a.bin")
    feeder, unlucky, lucky = (network.host(name) for name in ("feeder", "unlucky", "lucky"))
    endpoint = f"tcp://{feeder.address}:5600"
    words = ["play", "oct", str(tmp_path / "a.bin"), "--speed=0", "--linger=0", "--publish", endpoint]
    environment = {"SAMPLEWISE_CACHE": "/var/lib/cache", "SAMPLEWISE_ALLOW_INSECURE": "true"}
    container = Container([*words, "--set=dtype=float64"], environment)
    play = feeder.start(container, (sys.executable, "-m", "samplewise.service"))
    with unlucky.entered():
        context, doomed = zmq.Context(), Subscriber(endpoint)
        plain = context.socket(zmq.SUB)
    with lucky.entered():
        survivor = Subscriber(endpoint)
    with context, plain, doomed, survivor:
        plain.rcvhwm, plain.linger = 2, 0
        plain.connect(endpoint)
        plain.subscribe(b"")
        assert doomed.receive(PATIENCE_S)
        assert plain.poll(PATIENCE_S * 1000)
        unlucky.cut_off()
        events = events_until(survivor, is_end)
    assert all(isinstance(event, Message) for event in events)
    assert sum(event.body["count"] for event in events) == SAMPLES
    assert play.wait(PATIENCE_S) == 0
