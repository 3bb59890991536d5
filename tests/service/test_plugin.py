"""The example kind, installed as a package of its own, gets all that a built-in kind has."""

import csv
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from mcap.reader import make_reader

from deploy.examples.plugin.samplewise_example import LEVEL
from samplewise.protocols import Message, Publisher, Subscriber
from tests.display_support import Tab, repeating
from tests.service.streams import bodies, events_until, is_end
from tests.service.test_display_browser import browser  # noqa: F401
from tests.support import ROOT, free_endpoint, samplewise

PLUGIN = ROOT / "deploy" / "examples" / "plugin"


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    """An environment with the example, and beside it a package whose kind does not load."""
    folder = tmp_path_factory.mktemp("plugin")
    source, site = shutil.copytree(PLUGIN, folder / "source"), folder / "site"
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation", "--target"]
    subprocess.run([*pip, site, source], check=True, capture_output=True)
    (info := site / "broken-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[samplewise.kinds]\nbroken = no_such_module:KIND\n")
    return {**os.environ, "PYTHONPATH": str(site)}


def start_node(processes, env, source, output, *options):
    node = processes.start("node", "example", "--input", source, "--publish", output, *options, env=env)
    node.expect("ready")
    return node


def blocks():
    return (block for block, _ in LEVEL.simulate(LEVEL.scene()))


def test_it_is_short_and_imports_nothing_private():
    assert sum(len(path.read_text().splitlines()) for path in PLUGIN.glob("*.*[ly]")) < 100
    lines = (PLUGIN / "samplewise_example.py").read_text().splitlines()
    assert [line.split()[1] for line in lines if "import" in line and "samplewise" in line] == [
        "samplewise.service.kinds"
    ]


def test_simulate_process_and_settings(env, tmp_path):
    options = {"env": env, "cwd": tmp_path}
    assert samplewise("simulate", "example", "-o", "tank.csv", **options).returncode == 0
    done = samplewise("process", "example", "tank.csv", "-o", "out.npz", "--plot", "out.png", **options)
    assert done.returncode == 0, done.stderr
    truth, result = (
        np.genfromtxt(tmp_path / "tank.truth.csv", delimiter=",", names=True),
        np.load(tmp_path / "out.npz"),
    )
    assert np.std((result["level_m"] - truth["level_m"]) / result["level_std_m"]) == pytest.approx(
        1, abs=0.15
    )
    assert (tmp_path / "out.png").stat().st_size > 10_000

    (tmp_path / "own.csv").write_text("Time (ms);Gauge (cm)\n0;250,5\n10;\n")
    done = samplewise("process", "example", "own.csv", **options)
    assert [(row["time_s"], float(row["level_m"])) for row in csv.DictReader(done.stdout.splitlines())][
        1:
    ] == [("0.01", pytest.approx(2.505))]
    assert "no reading" in done.stderr

    listed = samplewise("settings", **options)
    assert "drift_m" in listed.stdout
    assert "broken cannot be loaded" in listed.stderr


def test_a_killed_node_resumes(env, processes, tmp_path):
    source, output, sent = free_endpoint(), free_endpoint(), list(itertools.islice(blocks(), 40))
    arguments = processes, env, source, output, "--state", tmp_path, "--set=checkpoint_s=0.01"
    with Publisher(source) as publisher, Subscriber(output, topics="example/a/") as subscriber:
        node = start_node(*arguments)
        for block in sent[:20]:
            publisher.send("example/a/samples", block)
        events = events_until(subscriber, lambda message: message.body.get("checkpoint_age_s") is not None)
        node.stop(signal.SIGKILL)
        for block in sent[20:]:
            publisher.send("example/a/samples", block)
        publisher.send("example/a/samples", {}, end=True)
        assert start_node(*arguments).expect("resumed")["samples"] > 0
        events += events_until(subscriber, lambda message: is_end(message) and "level_m" in message.body)
    assert all(isinstance(event, Message) for event in events if event.topic.endswith("estimates"))
    calm = LEVEL.build(LEVEL.settings())
    expected = np.concatenate([calm.feed(block)[0].fields["level_m"] for block in sent])
    np.testing.assert_array_equal(
        np.concatenate([each["level_m"] for each in bodies(events, "estimates")]), expected
    )


def test_a_recording_has_the_declared_schema(env, processes, tmp_path):
    endpoint, options = free_endpoint(), {"env": env | {"SAMPLEWISE_LOG_LEVEL": "debug"}}
    with Publisher(endpoint) as node:
        node.send("example/a/estimates", {"level_m": None})
        recorder = processes.start(
            "record", endpoint, "-o", tmp_path / "a.mcap", "--set=wire=json", **options
        )
        recorder.expect("flushed", messages=1)
        assert recorder.stop() == 0
    with (tmp_path / "a.mcap").open("rb") as file:
        schemas = {
            each.name: json.loads(each.data) for each in make_reader(file).get_summary().schemas.values()
        }
    fields = schemas["example.a.estimates"]["properties"]
    assert fields["level_m"] == fields["level_std_m"] == {"type": "array", "items": {"type": "number"}}
    assert fields["seq"] == {"type": "number"}


def test_the_display_draws_it(env, processes, browser):  # noqa: F811
    source, output, endless = free_endpoint(), free_endpoint(), blocks()
    start_node(processes, env, source, output)
    tab = Tab(browser, processes.start("display", output, "--port", 0, env=env).expect("ready")["url"])
    with (
        Publisher(source) as gauge,
        repeating(lambda: gauge.send("example/tank/samples", next(endless)), 0.05),
    ):
        tab.choose("example/tank")
        tab.shows(".readouts", "level_m")
        tab.next_frames(10)
        tab.pixels("curve0", unlike=tab.pixels("curve0"))
    assert tab.errors == []
