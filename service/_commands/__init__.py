"""One module for each command, and the arguments that they share."""

from pathlib import Path
from typing import Annotated

import typer

from .. import _kinds

_KINDS = f"{', '.join(_kinds.ADAPTERS)}, or one that another package adds."
KindName = Annotated[str, typer.Argument(metavar="KIND", help=_KINDS)]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="One setting; may repeat. `samplewise settings` lists them."
    ),
]
Publish = Annotated[
    str, typer.Option(metavar="ENDPOINT", envvar="SAMPLEWISE_PUBLISH", help="Such as tcp://127.0.0.1:5600.")
]
Stream = Annotated[str, typer.Option(envvar="SAMPLEWISE_STREAM", help="The STREAM in KIND/STREAM/samples.")]
Endpoints = Annotated[
    list[str],
    typer.Argument(metavar="ENDPOINT...", envvar="SAMPLEWISE_INPUTS", help="Publishers to subscribe to."),
]
Speed = Annotated[
    float, typer.Option(help="A factor on the instrument's pace; 0: as fast as subscribers read.")
]
Linger = Annotated[
    float, typer.Option(metavar="S", min=0, help="Seconds to stay after the end, for replays.")
]
Config = Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The pipeline's configuration.")]
