import contextlib
import itertools
import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import structlog
import typer

from ...protocols import InputError
from .. import _kinds
from .._files.writing import column_writer
from .._running import pacing, simulation
from .._running.exits import Undelivered
from .._running.part import LinkSettings, Part
from ..kinds import _settings
from ..kinds._adapter import Adapter
from ..kinds._contract import Columns
from ..kinds._kind import Scene
from . import KindName, Linger, Overrides, Speed, Stream


def check(kind: str | None, values: dict[str, Any], speed: float = 1.0, **_: Any) -> tuple[Any, ...]:
    pacing.check_speed(speed)
    return _settings.split(values, _kinds.load(kind or "").scene, LinkSettings)


def command(
    kind: KindName,
    publish: Annotated[
        str | None, typer.Option(metavar="ENDPOINT", envvar="SAMPLEWISE_PUBLISH", help="Publish live, here.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.csv", help="Write a file, and FILE.truth.csv."),
    ] = None,
    stream: Stream = "simulated",
    speed: Speed = 1.0,
    linger: Linger = 3.0,
    overrides: Overrides = None,
) -> None:
    """Run a seeded simulated instrument, with its truth."""
    scene, link = check(kind, _settings.pairs(overrides), speed)
    adapter, factor = _kinds.load(kind), pacing.check_speed(speed)
    if output and not publish:
        return _write(adapter, scene, output)
    if output or not publish:
        raise InputError("Give either --publish ENDPOINT or -o FILE.")
    prefix, items = pacing.prefix_of(kind, stream), simulation.messages(adapter, scene, factor)
    with Part("simulate", link) as part:
        if scene.duration_s is not None or math.isinf(factor):
            with contextlib.suppress(Undelivered):  # The same seed gives it all again.
                pacing.replay(items, prefix, publish, part, math.isfinite(factor), linger)
            return
        publisher = part.publisher(publish)
        part.ready(publish=publish, topic=prefix + "samples")
        pacing.publish(items, prefix, publisher, part)


def _write(kind: Adapter, scene: Scene, path: Path) -> None:
    if path.suffix.lower() != ".csv":
        raise InputError(f"simulate writes CSV, so {path.name} must end in .csv.")
    truth_path = path.with_suffix(".truth.csv")
    with (
        contextlib.closing(column_writer(path)) as samples,
        contextlib.closing(column_writer(truth_path)) as truths,
    ):
        blocks = simulation.run(kind, scene, scene.duration_s or kind.scene_duration_s)
        # Live blocks are small, and the writer is much quicker on many rows at once.
        while batch := list(itertools.islice(blocks, 64)):
            samples.add(_joined([kind.to_table(block) for _, block, _ in batch]))
            truths.add(_joined([truth for _, _, truth in batch]))
    structlog.get_logger().info("written", samples=str(path), truth=str(truth_path))


def _joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
