import signal
import socket
import urllib.request

import psutil

from samplewise.protocols import Subscriber
from tests.service.streams import KINDS, events_until
from tests.support import free_port, samplewise


def test_the_demo_serves_its_page_and_estimates_of_every_kind(processes):
    port = free_port()
    demo = processes.start("demo", "--port", port)
    url = demo.expect("page open")["url"]
    assert url == f"http://127.0.0.1:{port}/"
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
        assert b"Samplewise" in page.read()
    ready = demo.expect("ready")
    assert ready["url"] == url
    for kind in KINDS:
        with Subscriber(ready["nodes"][kind], topics=f"{kind}/demo/estimates") as subscriber:
            events_until(subscriber, lambda message: True)
    children = psutil.Process(demo.pid).children()
    assert demo.stop(signal.SIGINT) == 0
    assert len(children) == len(KINDS) + 1
    assert not any(child.is_running() for child in children)


def test_a_taken_port_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = samplewise("demo", "--port", taken.getsockname()[1])
    assert (result.returncode, "--port" in result.stderr) == (2, True)
