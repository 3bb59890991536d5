"""The checkpoint format: one stream's state, as an `.npz` archive with a JSON header and no pickles."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...protocols import InputError
from ...protocols._parts import Tail
from ...protocols._publisher import Counter
from ...protocols._sequence import Position
from .report import Totals

FORMAT = "samplewise-checkpoint"
VERSION = 1


@dataclass
class Snapshot:
    kind: str
    stream: str
    settings: dict[str, Any]
    chosen: list[str]
    """The settings that the user gave. Only these must match, so a new default orphans no checkpoint."""
    inputs: dict[str, Position]
    outputs: dict[str, tuple[Counter, Tail]]
    run: str
    block_samples: int | None
    totals: Totals
    state: dict[str, np.ndarray] | None
    """None once the stream has ended."""
    silent_s: float = 0.0
    """The last silence that the estimator was told of since its last samples."""
    told: dict[str, int] = field(default_factory=dict)
    """Losses that are in the totals, though no message has followed them."""
    due_number: int | None = None
    """The instrument's own number for the next sample."""

    def write(self, file: IO[bytes]) -> None:
        header = {
            "format": FORMAT,
            "version": VERSION,
            "kind": self.kind,
            "stream": self.stream,
            "settings": self.settings,
            "chosen": self.chosen,
            "inputs": {what: position._asdict() for what, position in self.inputs.items()},
            "outputs": {
                what: {
                    "counter": asdict(counter),
                    "tail": [[run, seq, len(payload)] for run, seq, payload in tail],
                }
                for what, (counter, tail) in self.outputs.items()
            },
            "run": self.run,
            "block_samples": self.block_samples,
            "totals": asdict(self.totals),
            "silent_s": self.silent_s,
            "told": self.told,
            "due_number": self.due_number,
            "ended": self.state is None,
        }
        tails = b"".join(payload for _, tail in self.outputs.values() for _, _, payload in tail)
        arrays: dict[str, Any] = {f"state/{name}": array for name, array in (self.state or {}).items()}
        np.savez(file, header=_bytes(json.dumps(header).encode()), tails=_bytes(tails), **arrays)

    @classmethod
    def read(cls, path: Path) -> "Snapshot":
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                return cls._from_arrays({name: archive[name] for name in archive.files})
        except InputError:
            raise
        except Exception as error:  # A damaged archive fails in many ways.
            raise InputError(f"It is damaged ({type(error).__name__}: {error}).") from None

    @classmethod
    def _from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Snapshot":
        header = json.loads(arrays["header"].tobytes())
        if header["format"] != FORMAT or header["version"] != VERSION:
            raise InputError(
                f"It has version {header['version']}; this release reads {VERSION}. Use a newer release."
            )
        tails, start, outputs = arrays["tails"].tobytes(), 0, {}
        for what, output in header["outputs"].items():
            tail = [(run, seq, tails[start : (start := start + size)]) for run, seq, size in output["tail"]]
            outputs[what] = Counter(**output["counter"]), tail
        state = {
            name.removeprefix("state/"): array for name, array in arrays.items() if name.startswith("state/")
        }
        return cls(
            kind=header["kind"],
            stream=header["stream"],
            settings=header["settings"],
            chosen=header["chosen"],
            inputs={what: Position(**position) for what, position in header["inputs"].items()},
            outputs=outputs,
            run=header["run"],
            block_samples=header["block_samples"],
            totals=Totals(**header["totals"]),
            state=None if header["ended"] else state,
            silent_s=header.get("silent_s", 0.0),
            told=header.get("told", {}),
            due_number=header.get("due_number"),
        )


def _bytes(data: bytes) -> np.ndarray:
    return np.frombuffer(data, np.uint8)
