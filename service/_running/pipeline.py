"""A pipeline's configuration file, version 1: read, checked, and turned into one command for each part."""

import importlib
import itertools
import os
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ...protocols import InputError
from ...protocols._formats.text import read_lines
from ...protocols._sockets import Endpoint
from .._commands._reference import explained
from ..kinds._settings import suggestion
from . import health, pacing
from .part import LinkSettings

VERSION = 1


class Role(NamedTuple):
    stage: int
    """Parts stop in this order, so that each has its input to the end."""
    arguments: tuple[str, ...]
    required: tuple[str, ...]
    optional: tuple[str, ...]


ROLES = {
    "source": Role(0, ("kind", "url"), ("publish",), ("stream",)),
    "simulate": Role(0, ("kind",), ("publish",), ("stream", "speed", "linger")),
    "play": Role(0, ("kind", "file"), ("publish",), ("stream", "speed", "linger")),
    "node": Role(1, ("kind",), ("input", "publish"), ("state", "bind_input", "connect_output")),
    "record": Role(2, ("inputs",), ("output",), ()),
    "display": Role(2, ("inputs",), (), ("host", "port")),
}
LAST_STAGE = 3
_EVERY_INTERFACE = ("*", "0.0.0.0", "[::]")
_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "speed": ((int, float), "a number"),
    "linger": ((int, float), "a number"),
    "port": ((int,), "a whole number"),
    "bind_input": ((bool,), "true or false"),
    "connect_output": ((bool,), "true or false"),
    "url": ((str, list), "text in quotes, or a list of such"),
    "input": ((str, list), "an endpoint or a list of them"),
    "inputs": ((str, list), "a list of endpoints"),
}


@dataclass(frozen=True)
class Plan:
    """One part of a pipeline."""

    role: str
    name: str
    options: dict[str, Any]
    settings: dict[str, str]

    @property
    def label(self) -> str:
        return f"{self.role}.{self.name}"

    @property
    def stage(self) -> int:
        """A source that keeps its place stops last, so that it hears how far its readers have come."""
        keeps_place = self.role == "source" and _several(self.options["url"])[0].startswith(
            ("file://", "folder://")
        )
        return LAST_STAGE if keeps_place else ROLES[self.role].stage

    @property
    def inputs(self) -> list[str]:
        return _several(self.options.get("input", self.options.get("inputs", [])))

    def command(self) -> list[str]:
        arguments, words = ROLES[self.role].arguments, [self.role]
        for key, value in self.options.items():
            flag = f"--{key.replace('_', '-')}"
            if key not in arguments and value is not False:
                words += [flag] if value is True else [f"{flag}={item}" for item in _several(value)]
        words += [f"--set={key}={value}" for key, value in self.settings.items()]
        return [*words, "--", *(item for key in arguments for item in _several(self.options[key]))]


def load(path: Path, only: list[str] | None = None, overrides: dict[str, str] | None = None) -> list[Plan]:
    """The parts to run. Every mistake that can be found without starting them is in the one error."""
    try:
        document = tomllib.loads("\n".join(line.rstrip("\r\n") for line in read_lines(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if (version := document.pop("version", VERSION)) != VERSION:
        raise InputError(f"{path} has version {version!r}; this release reads version {VERSION}.")
    problems: list[str] = []
    plans = _plans(document, problems)
    for name in only or ():
        names = [word for plan in plans for word in (plan.name, plan.label)]
        if name not in names and not problems:
            problems.append(f"There is no part {name!r}. {suggestion(name, names)}")
    plans = [plan for plan in plans if not only or plan.name in only or plan.label in only]
    taken: dict[Any, str] = {}
    for plan in plans:
        plan.settings.update(overrides or {})
        try:
            _check(plan, taken)
        except InputError as error:
            problems.append(f"[{plan.label}] {explained(error)}")
    if not plans and not problems:
        problems.append("It has no parts. Add a table such as [node.NAME].")
    if problems:
        raise InputError("\n  ".join([f"{path}:", *problems]))
    return plans


def unfed_inputs(plans: list[Plan]) -> list[tuple[str, str]]:
    """Inputs on this machine that no part publishes on. Another program may, so they are no error."""
    published = {
        Endpoint.parse(p.options["publish"]).main.rpartition(":")[2] for p in plans if "publish" in p.options
    }
    wanted = [(plan.label, Endpoint.parse(text)) for plan in plans for text in plan.inputs]
    return [(label, e.main) for label, e in wanted if e.local and e.main.rpartition(":")[2] not in published]


def ignored_settings(plans: list[Plan]) -> Iterator[str]:
    """Each part also logs its own when it starts."""
    for plan in plans:
        if ignored := getattr(_command(plan), "ignored", None):
            yield from (f"[{plan.label}] {text}" for text in ignored(values=plan.settings, **plan.options))


def bound_addresses(plan: Plan) -> list[str]:
    """All that a part listens on."""
    addresses = [address for endpoint in _bound(plan) for address in (endpoint.main, endpoint.side)]
    served = [health.address(plan.settings["health"])] if "health" in plan.settings else []
    if plan.role == "display" and (port := plan.options.get("port", _command(plan).PORT)):
        served.append((plan.options.get("host", _command(plan).HOST).strip("[]"), port))
    for host, port in served:
        addresses.append(f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}")
    return [address.replace("//localhost:", "//127.0.0.1:") for address in addresses]


def overlap(one: str, other: str) -> bool:
    """Whether two addresses on one machine are the same socket."""
    if one.startswith("ipc://") or other.startswith("ipc://"):
        return len({os.path.abspath(each.removeprefix("ipc://")) for each in (one, other)}) == 1
    (host, _, port), (other_host, _, other_port) = (
        e.removeprefix("tcp://").rpartition(":") for e in (one, other)
    )
    return port == other_port and (
        host == other_host or host in _EVERY_INTERFACE or other_host in _EVERY_INTERFACE
    )


def _command(plan: Plan) -> ModuleType:
    return importlib.import_module(f".._commands.{plan.role}", __package__)


def _bound(plan: Plan) -> list[Endpoint]:
    inputs, options = [Endpoint.parse(text) for text in plan.inputs], plan.options
    outputs = [Endpoint.parse(options["publish"])] if "publish" in options else []
    return [
        *dict.fromkeys(inputs if options.get("bind_input") else []),
        *([] if options.get("connect_output") else outputs),
    ]


def _plans(document: dict[str, Any], problems: list[str]) -> list[Plan]:
    common, plans = document.pop("set", {}), []
    if not isinstance(common, dict):
        problems.append("`set` must be a table of settings for all parts.")
        common = {}
    for role, tables in document.items():
        if role not in ROLES:
            problems.append(f"Unknown table [{role}]. {suggestion(role, [*ROLES, 'set'])}")
        elif not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
            problems.append(f"Each {role} needs a name: write [{role}.NAME].")
        else:
            for name, table in tables.items():
                own = table.pop("set", {})
                if not isinstance(own, dict):
                    problems.append(f"[{role}.{name}] `set` must be a table: set = {{ KEY = VALUE }}.")
                    continue
                plans.append(Plan(role, name, table, {k: _text(v) for k, v in {**common, **own}.items()}))
    return plans


def _check(plan: Plan, taken: dict[Any, str]) -> None:
    role, options = ROLES[plan.role], dict(plan.options)
    known = (*role.arguments, *role.required, *role.optional)
    for key, value in options.items():
        if key not in known:
            raise InputError(f"Unknown key {key!r}. {suggestion(key, known)} Settings go in set = {{ ... }}.")
        types, wanted = _TYPES.get(key, ((str,), "text in quotes"))
        if type(value) not in types or value == []:
            raise InputError(f"{key} is {value!r}; it must be {wanted}.")
    if missing := [key for key in (*role.arguments, *role.required) if key not in options]:
        raise InputError(f"It needs {' and '.join(missing)}.")
    kind = options.pop("kind", None)
    if "inputs" in options:
        options["inputs"] = plan.inputs
    _command(plan).check(kind, plan.settings, **options)
    if "stream" in options:
        pacing.prefix_of(kind, options["stream"])
    link = LinkSettings.model_validate(
        {k: v for k, v in plan.settings.items() if k in LinkSettings.model_fields}
    )
    protected = link.load_keys() is not None or link.allow_insecure
    for one, other in itertools.combinations(bound_addresses(plan), 2):
        if overlap(one, other):
            raise InputError(
                f"It uses {one} twice. Choose another port; an endpoint on port P also takes P+1."
            )
    claims = (
        [f"the state folder {options['state']} for {kind}"]
        if "state" in options and "replica" not in plan.settings
        else []
    )
    for endpoint in _bound(plan):
        endpoint.check_exposure(protected)
        claims += [endpoint.main, endpoint.side]
    if link.health:
        claims.append("tcp://{}:{}".format(*health.address(link.health)))
    for claim in claims:
        if taken.setdefault(claim, plan.label) != plan.label:
            raise InputError(f"[{taken[claim]}] already uses {claim}. Choose another; port P also takes P+1.")


def _several(value: Any) -> list[str]:
    return [str(item) for item in value] if isinstance(value, list) else [str(value)]


def _text(value: Any) -> str:
    """A setting as `--set` would spell it, so that what is checked is what runs."""
    if isinstance(value, bool):
        return str(value).lower()
    return ",".join(map(_text, value)) if isinstance(value, list) else str(value)
