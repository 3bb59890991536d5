"""Probes, metrics, logs, settings from the environment, and the alert rules that rest on them."""

import os
import re
import socket
import subprocess
import sys

import numpy as np
import pytest
import yaml

from samplewise.protocols import Publisher, Subscriber
from samplewise.service._running import part as _part
from samplewise.service._running.part import LinkSettings, Part
from tests.deploy.probing import get, poll, samples, total
from tests.support import PATIENCE_S, ROOT, Processes, free_endpoint, free_port, samplewise

ALERTS = ROOT / "deploy" / "prometheus" / "alerts.yml"


def environment(**settings):
    return os.environ | {f"SAMPLEWISE_{key.upper()}": str(value) for key, value in settings.items()}


def health_check(address):
    command = [sys.executable, "-I", "-S", ROOT / "deploy" / "healthcheck.py"]
    return subprocess.run(command, env=environment(health=address), capture_output=True).returncode


def test_probes_follow_a_parts_life(monkeypatch):
    port = free_port()

    def answers():
        return get(port, "/healthz")[0], get(port, "/readyz")[0], health_check(f"0.0.0.0:{port}")

    with Part("test", LinkSettings(health=str(port))) as part:
        assert answers() == (200, 503, 1), "compiling"
        part.ready()
        assert answers() == (200, 200, 0)
        with monkeypatch.context() as patch:
            patch.setattr(_part, "STALLED_AFTER_S", 0.0)
            assert answers() == (503, 503, 1), "stalled"
        part.stop.set()
        assert answers() == (200, 503, 1), "stopping"
        assert get(port, "/")[0] == 404
    assert health_check(port) == health_check("") == 1


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """Every long-running command that Compose does not start, and a node, set up by the environment alone."""
    folder = tmp_path_factory.mktemp("parts")
    (folder / "fringes.csv").write_text("signal\n" + "0\n1\n0\n-1\n" * 100)
    (folder / "pipeline.toml").write_text(
        f'version = 1\n[simulate.a]\nkind = "rass"\npublish = "{free_endpoint()}"\n'
        f'[simulate.b]\nkind = "sodar"\npublish = "{free_endpoint()}"\n'
    )
    feed, output = free_endpoint(), free_endpoint()
    commands = {
        "node": (["oct"], {"inputs": feed, "publish": output, "state": folder / "state", "wire": "json"}),
        "source": (["oct", f"udp://127.0.0.1:{free_port()}"], {"publish": free_endpoint()}),
        "play": (["oct", folder / "fringes.csv"], {"publish": free_endpoint(), "rate_hz": 100}),
        "record": (["-o", folder / "all.mcap"], {"inputs": output}),
        "watch": ([], {"inputs": output}),
        "run": ([folder / "pipeline.toml"], {}),
    }
    with Processes() as processes:
        started = {}
        for name, (arguments, settings) in commands.items():
            port = free_port()
            started[name] = processes.start(name, *arguments, env=environment(health=port, **settings)), port
        yield started, feed, output
        started["run"][0].stop()


def metrics(parts, name):
    process, port = parts[0][name]
    process.expect("ready", part=name)
    return get(port, "/metrics")[1]


def test_every_command_serves_probes_and_metrics_and_logs_json(parts):
    for name, (process, port) in parts[0].items():
        assert total(metrics(parts, name), "process_resident_memory_bytes") > 0
        assert get(port, "/healthz")[0] == get(port, "/readyz")[0] == 200
        assert all(entry.keys() >= {"level", "timestamp"} for entry in process.log), process.log


def test_a_nodes_metrics_count_samples_gaps_and_latency(parts):
    _, feed, output = parts
    with Publisher(feed) as publisher, Subscriber(output) as subscriber:
        publisher.send("oct/a/samples", {"samples": np.cos(np.arange(1000))})
        publisher.skip("oct/a/samples", 70)
        publisher.send("oct/a/samples", {"samples": np.cos(np.arange(500))})
        publisher.send("oct/b/samples", {"wrong": 1})
        text = poll(
            lambda: metrics(parts, "node"), lambda t: total(t, "samplewise_latency_seconds_count") == 3
        )
        poll(lambda: metrics(parts, "node"), lambda t: total(t, "samplewise_input_connected", endpoint=feed))
        assert subscriber.receive(PATIENCE_S).payload.startswith(b"{"), "SAMPLEWISE_WIRE was not taken"
    assert total(text, "samplewise_processed_samples_total") == 1500
    assert total(text, "samplewise_gap_samples_total", reason="source") == 70
    assert total(text, "samplewise_gaps_total", reason="source") == 1
    assert total(text, "samplewise_malformed_messages_total") == 1
    poll(lambda: metrics(parts, "node"), lambda t: total(t, "samplewise_checkpoint_age_seconds") == 0)
    poll(lambda: metrics(parts, "node"), lambda t: total(t, "samplewise_input_connected") == 0)


def test_the_alert_rules_and_the_manual_name_only_what_is_served(parts):
    served = [sample for name in parts[0] for sample in samples(metrics(parts, name))]
    rules = [rule for group in yaml.safe_load(ALERTS.read_text())["groups"] for rule in group["rules"]]
    expressions = " ".join(rule["expr"] for rule in rules)
    manual = (ROOT / "docs" / "deploy.md").read_text()
    for text in (expressions, manual):
        named = set(re.findall(r"\b(?:samplewise|process)_\w+", text))
        assert len(named) > 8
        assert named <= {sample.name for sample in served}
    reasons = set("|".join(re.findall(r'reason[!=]~"(.*?)"', expressions)).split("|"))
    assert reasons <= {sample.labels.get("reason") for sample in served}
    assert all(f"`{rule['alert']}`" in manual for rule in rules if "alert" in rule)


def test_the_command_line_wins_over_the_environment(processes):
    ignored, chosen = free_port(), free_port()
    variables = environment(health=ignored, inputs=free_endpoint(), log_format="text")
    line = processes.start("watch", "--set", f"health={chosen}", env=variables).expect("ready")
    assert line.keys() == {"event"}, "SAMPLEWISE_LOG_FORMAT was not taken"
    assert get(chosen, "/readyz")[0] == 200
    with pytest.raises(ConnectionRefusedError):
        get(ignored, "/readyz")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"replicas": 2, "replica": "oct-node-2"}, "Raise replicas"),
        ({"particles": "many"}, "particles='many'"),
        ({"health": "everywhere"}, "PORT or HOST:PORT"),
    ],
)
def test_a_bad_variable_stops_a_node_with_its_cause(settings, cause):
    done = samplewise(
        "node", "oct", env=environment(inputs=free_endpoint(), publish=free_endpoint(), **settings)
    )
    assert (done.returncode, cause in done.stderr) == (2, True), done.stderr


def test_a_taken_health_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = samplewise("watch", free_endpoint(), env=environment(health=port))
    assert (done.returncode, f"Cannot serve health on {port}" in done.stderr) == (2, True)
