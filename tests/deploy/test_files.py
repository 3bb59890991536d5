"""What can be said of the Dockerfile, the Compose file and the manifests without an engine."""

import ast
import itertools
import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from samplewise.service._kinds import ADAPTERS
from tests.deploy.files import (
    DOCKERFILE,
    KUBERNETES,
    by_name,
    compose_services,
    container_spec,
    instructions,
    manifests,
)
from tests.deploy.hosts import need_namespaces
from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def tool(name, *arguments):
    return subprocess.run([Path(sys.executable).with_name(name), *arguments], capture_output=True, text=True)


def test_the_dockerfile_passes_hadolint():
    done = tool("hadolint", DOCKERFILE)
    assert (done.returncode, done.stdout) == (0, "")


def test_the_build_context_holds_just_what_the_dockerfile_copies():
    lines = re.findall(r"^COPY (?!--from)(?:--\S+ )*(.*) \S+$", DOCKERFILE.read_text(), re.MULTILINE)
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in rules
    assert {rule[1:] for rule in rules if rule.startswith("!")} == set(" ".join(lines).split())


def test_every_dependency_is_pinned_within_its_range():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    for text in itertools.chain(PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        wanted = Requirement(text)
        assert wanted.name == "samplewise" or pins[canonicalize_name(wanted.name)] in wanted.specifier


def test_the_source_imports_only_what_an_install_brings():
    """A development environment holds more, and would hide a forgotten dependency."""
    extras = PROJECT["optional-dependencies"]
    named = Requirement(extras["all"][0]).extras
    assert named == extras.keys() - {"all", "dev"}
    waiting, installed = [*PROJECT["dependencies"], *(each for name in named for each in extras[name])], set()
    for wanted in map(Requirement, waiting):
        name = canonicalize_name(wanted.name)
        if name not in installed and (not wanted.marker or wanted.marker.evaluate({"extra": ""})):
            installed.add(name)
            waiting += metadata.requires(name) or ()
    imported = {
        name.partition(".")[0]
        for folder in ("kernels", "protocols", "service")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0)
        for name in ([node.module] if isinstance(node, ast.ImportFrom) else [a.name for a in node.names])
    }
    providers = metadata.packages_distributions()
    for module in imported - sys.stdlib_module_names:
        assert installed & set(map(canonicalize_name, providers[module])), f"pyproject.toml lacks {module}"


def test_compose_publishes_only_the_display_and_keeps_each_nodes_state():
    services = compose_services()
    assert {name: each["ports"] for name, each in services.items() if "ports" in each} == {
        "display": ["127.0.0.1:8050:8050"]
    }
    assert all(each["read_only"] and each["restart"] == "unless-stopped" for each in services.values())
    volumes = [each["volumes"][0].split(":") for each in services.values() if each["command"][0] == "node"]
    assert len({name for name, _ in volumes}) == len(volumes) == len(ADAPTERS)
    assert {inside for _, inside in volumes} == {instructions()["VOLUME"]}


def test_the_manifests_pass_kubernetes_validate(tmp_path):
    objects = manifests()
    assert_valid(objects, tmp_path)
    container_spec(objects["StatefulSet/oct-node"])["livenesProbe"] = {}
    with pytest.raises(AssertionError, match="livenesProbe"):
        assert_valid({"misspelt": objects["StatefulSet/oct-node"]}, tmp_path)


@pytest.mark.parametrize(("folder", "replicas"), [("base", 2), ("three-replicas", 3)])
def test_kustomize_gives_valid_objects_that_agree_on_the_replicas(tmp_path, folder, replicas):
    need_namespaces()  # Some builds of kubectl call their cluster first. This one is to find none.
    kubectl = Path(sys.executable).with_name("kubectl")
    text = subprocess.check_output(["unshare", "--net", kubectl, "kustomize", KUBERNETES / folder])
    objects = by_name(yaml.safe_load_all(text))
    assert_valid(objects, tmp_path)
    nodes, display = objects["StatefulSet/oct-node"], objects["Deployment/display"]
    assert nodes["spec"]["replicas"] == int(variable(nodes, "SAMPLEWISE_REPLICAS")) == replicas
    assert variable(display, "SAMPLEWISE_INPUTS").split() == [
        f"tcp://oct-node-{number}.{nodes['spec']['serviceName']}:5600" for number in range(replicas)
    ]
    assert container_spec(nodes)["image"].endswith(f":{PROJECT['version']}")


def test_each_service_leads_to_the_ports_of_its_own_workload():
    objects = manifests().values()
    for service in (each for each in objects if each["kind"] == "Service"):
        selector = {"matchLabels": service["spec"]["selector"]}
        (workload,) = (
            each
            for each in objects
            if "template" in each["spec"]
            and selects(selector, each["spec"]["template"]["metadata"]["labels"])
        )
        assert workload["metadata"]["name"] == service["metadata"]["name"]
        served = {port["containerPort"] for port in container_spec(workload)["ports"]}
        assert {port["port"] for port in service["spec"]["ports"]} == served - {9100}


def test_the_network_policies_open_the_pipelines_paths_and_no_others():
    objects = manifests()
    pods = {
        container_spec(each)["name"]: each["spec"]["template"]["metadata"]["labels"]
        for each in objects.values()
        if "template" in each["spec"]
    } | {"subscriber": {"samplewise/part": "subscriber"}, "stranger": {}}
    policies = [each["spec"] for each in objects.values() if each["kind"] == "NetworkPolicy"]

    def allows(own, direction, side, peer, port):
        mine = [p for p in policies if direction in p["policyTypes"] and selects(p["podSelector"], pods[own])]
        return not mine or any(
            port in [each["port"] for each in rule["ports"]]
            and (side not in rule or any(selects(each.get("podSelector"), pods[peer]) for each in rule[side]))
            for policy in mine
            for rule in policy.get(direction.lower(), ())
        )

    open_paths = {
        (caller, callee, port)
        for caller, callee, port in itertools.product(pods, pods, (5600, 5601, 8050, 9100))
        if allows(caller, "Egress", "to", callee, port) and allows(callee, "Ingress", "from", caller, port)
    }
    pairs = [("node", "source"), ("display", "node"), ("subscriber", "node")]
    assert open_paths == {(*pair, port) for pair in pairs for port in (5600, 5601)}


def selects(selector, labels):
    return (
        selector is not None
        and selector.get("matchLabels", {}).items() <= labels.items()
        and all(labels.get(rule["key"]) in rule["values"] for rule in selector.get("matchExpressions", ()))
    )


def variable(workload, name):
    return next(each["value"] for each in container_spec(workload)["env"] if each["name"] == name)


def assert_valid(objects, folder):
    path = folder / "objects.yaml"
    path.write_text(yaml.safe_dump_all(objects.values()))
    done = tool("kubernetes-validate", "--strict", path)
    assert (done.returncode, done.stdout.count(" passed ")) == (0, len(objects)), done.stdout + done.stderr
