"""`check` and `run`."""

import http.client
from importlib.metadata import version

import psutil
import pytest

from samplewise.protocols import InputError, Subscriber
from samplewise.service._running import doubts, pipeline
from samplewise.service._running.part import LinkSettings, Part
from samplewise.service.kinds._settings import suggestion
from tests.service.streams import events_until
from tests.support import PATIENCE_S, free_endpoint, free_port, samplewise

NODE = '[node.a]\nkind = "oct"\ninput = "5600"\npublish = "5610"\n'


@pytest.fixture
def config(tmp_path):
    source, output = free_endpoint(), free_endpoint()
    (tmp_path / "p.toml").write_text(
        f'version = 1\n[set]\nhistory_mb = 8\n[simulate.bench]\nkind = "oct"\npublish = "{source}"\n'
        f'[node.fringes]\nkind = "oct"\ninput = "{source}"\npublish = "{output}"\n'
        'set = { method = "kalman" }\n'
    )
    return tmp_path / "p.toml", output


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no parts"),
        ("[node", "not valid TOML"),
        ("version = 2\n" + NODE, "reads version 1"),
        (NODE.replace("[node.a]", "[nodes.a]"), "Did you mean 'node'"),
        (NODE.replace("[node.a]", "[node]"), r"\[node.NAME\]"),
        (NODE.replace("publish", "publsh"), "Did you mean 'publish'"),
        (NODE.replace('input = "5600"\n', ""), "needs input"),
        (NODE.replace('"oct"', '"otc"'), "Did you mean 'oct'"),
        (NODE.replace('"5610"', "5610"), "text in quotes"),
        (NODE.replace("5610", "*:5610"), "allow_insecure"),
        (NODE + "set = { particles = -1 }", "particles"),
        (NODE + 'set = { secret_key = "nowhere" }', "keygen"),
        (NODE + NODE.replace("node.a", "node.b").replace("5610", "5611"), r"\[node.a\] already uses"),
        ('[play.a]\nkind = "oct"\nfile = "nowhere"\npublish = "5600"', "no file nowhere"),
    ],
)
def test_mistakes_are_named_before_anything_starts(tmp_path, text, words):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        pipeline.load(tmp_path / "p.toml")


def test_check_lists_every_mistake_or_the_commands(tmp_path, config):
    good = samplewise("check", config[0])
    assert (good.returncode, "--set=method=kalman" in good.stdout) == (0, True)
    (tmp_path / "bad.toml").write_text(NODE + "colour = 1\n[play.b]\n")
    bad = samplewise("check", tmp_path / "bad.toml")
    assert (bad.returncode, "[node.a]" in bad.stderr, "[play.b]" in bad.stderr) == (2, True, True)


def test_only_picks_parts(config):
    assert [plan.label for plan in pipeline.load(config[0], ["fringes"])] == ["node.fringes"]
    with pytest.raises(InputError, match="Did you mean 'fringes'"):
        pipeline.load(config[0], ["fringe"])


def test_run_restarts_a_dead_part_with_back_off_and_stops_them_all(processes, config):
    run = processes.start("run", config[0])
    run.expect("ready", part="run")
    for death, delay_s in enumerate((0.5, 1.0), start=1):
        (node,) = [child for child in psutil.Process(run.pid).children() if "node" in child.cmdline()]
        node.kill()
        assert run.expect("part died", times=death)["restart_in_s"] == delay_s
        run.expect("ready", times=death + 1, name="fringes")
    with Subscriber(config[1], latest=True) as subscriber:
        events_until(subscriber, lambda message: message.topic == "oct/simulated/estimates")
    children = psutil.Process(run.pid).children()
    assert run.stop() == 0
    assert len(children) == 2
    assert not any(child.is_running() for child in children)


def test_parts_do_not_outlive_a_killed_supervisor(processes, config):
    run = processes.start("run", config[0], "--only", "bench")
    run.expect("ready", part="run")
    run.kill()
    assert run.expect("stopped")["name"] == "bench"


def test_a_part_that_cannot_start_ends_the_run(processes, config):
    processes.start("simulate", "oct", "--publish", config[1]).expect("ready")
    run = processes.start("run", config[0])
    run.expect("Cannot bind")
    assert run.wait(PATIENCE_S) == 2


SIMULATE = '[simulate.s]\nkind = "oct"\npublish = "5600"\n'
SOURCE = '[source.s]\nkind = "oct"\nurl = "udp://127.0.0.1:5000"\npublish = "5600"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (NODE + SIMULATE, None),
        (NODE + SIMULATE.replace("oct", "gyro"), "publishes gyro"),
        (NODE.replace("5600", "5610"), "its own output"),
        (
            NODE.replace('"5600"', '["5600", "5602"]')
            + SIMULATE
            + SIMULATE.replace(".s]", ".t]").replace("5600", "5602"),
            "both feed it the stream 'simulated'",
        ),
        (NODE + '[display.d]\ninputs = "5610"\nport = 5611', "both use tcp://127.0.0.1:5611"),
        (SOURCE + 'set = { method = "kalman" }', "method does nothing here. Give it to the node"),
        (NODE + 'set = { column = "b" }', "column does nothing here. Give it to the source"),
        (SOURCE + "set = { baud = 9600 }", "for serial sources"),
    ],
)
def test_probable_mistakes_are_warned_of_and_still_run(tmp_path, text, words):
    (tmp_path / "p.toml").write_text(text)
    plans = pipeline.load(tmp_path / "p.toml")
    warnings = [*pipeline.ignored_settings(plans), *doubts.between_parts(plans)]
    assert [words in warning for warning in warnings] == [True] * bool(words)


@pytest.mark.parametrize(
    ("word", "meant"), [("OCT", "oct"), ("GYRO", "gyro"), ("otc", "oct"), ("lidar", None), ("x", None)]
)
def test_a_suggestion_is_near_or_absent(word, meant):
    assert suggestion(word, ["oct", "rass", "gyro", "sodar"]) == (f"Did you mean {meant!r}?" if meant else "")


def test_a_setting_of_another_command_is_placed_and_the_version_is_told(tmp_path):
    refused = samplewise("simulate", "oct", "-o", tmp_path / "a.csv", "--set=budget_ms=1")
    assert (refused.returncode, "Nodes (for node)" in refused.stderr) == (2, True)
    assert samplewise("--version").stdout == f"samplewise {version('samplewise')}\n"


def test_health_is_served_on_ipv6():
    port = free_port()
    with Part("test", LinkSettings(health=f"[::1]:{port}")):
        connection = http.client.HTTPConnection("::1", port)
        connection.request("GET", "/healthz")
        assert connection.getresponse().status == 200
        connection.close()
