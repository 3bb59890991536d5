"""The last report for a person at a terminal."""

import textwrap
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from . import notices, terms
from .sinks import LastReport, Report
from .terms import figure

_AXES_ACROSS, _MOST_LINES = 3, 3


def reading(entry: Report, field: str) -> str:
    """A term with its interval, or its upper bound."""
    if field not in entry["intervals"]:
        return "–"
    low, high = entry["intervals"][field]
    return (
        f"< {figure(high)}"
        if entry[field] is None
        else f"{figure(entry[field], 4)}\n{figure(low)} to {figure(high)}"
    )


class Summary(LastReport):
    def write(self, report: Report) -> None:
        console = Console(highlight=False, markup=False, emoji=False)

        def say(text: str) -> None:
            plain = text.encode(console.encoding, "replace").decode(console.encoding)
            console.print(textwrap.fill(plain, max(min(console.width, 110), 20), subsequent_indent="  "))

        if report["rate_hz"]:
            timing, length = report["timing"], f"{report['samples']:,} samples, {report['duration_s']:,.1f} s"
            source = (
                f", from timestamps with {timing['jitter_s'] * 1e3:.2f} ms of jitter"
                if timing["source"] == "timestamps"
                else ""
            )
            say(f"{length} at {report['rate_hz']:.6g} Hz{source}.")
        if found := notices.faults(dict(report)):
            say(notices.listing(found))
        if words := notices.left_out(dict(report)):
            say(words)
        if not any(axis["intervals"] for axis in report["axes"]):
            say(report["message"])
            return
        for title, axes in (("Gyro", report["axes"]), ("Accelerometer", report["accelerometers"])):
            for start in range(0, len(axes), _AXES_ACROSS):
                console.print(_table(title, axes[start : start + _AXES_ACROSS], console.encoding))
            for message in dict.fromkeys(axis["message"] for axis in axes):
                say(f"{', '.join(axis['name'] for axis in axes if axis['message'] == message)}: {message}")
        console.print()
        say("Intervals are at 95%. A term that the data do not show is given as < its upper bound.")


def _table(title: str, axes: list[Report], encoding: str) -> Table:
    table = Table(
        title, *(axis["name"] for axis in axes), box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False
    )

    def row(label: str, cells: list[str]) -> None:
        texts = []
        for cell in (label, *cells):
            first, _, rest = cell.encode(encoding, "replace").decode(encoding).partition("\n")
            texts.append(Text.assemble(first, ("\n" + rest if rest else "", "dim")))
        table.add_row(*texts)

    gyro = "split" in axes[0]
    for term in terms.GYRO if gyro else terms.ACCELEROMETER:
        row(f"{term.title}\n{term.symbol}, {term.unit}", [reading(axis, term.field) for axis in axes])
    unit, shown = ("deg_h", "°/h") if gyro else ("m_s2", "m/s²")
    for rank in range(max(len(axis["gauss_markov"]) for axis in axes)):
        humps = [(axis["gauss_markov"][rank:] or [{"intervals": {}}])[0] for axis in axes]
        row(f"Gauss-Markov\ndeviation, {shown}", [reading(hump, f"std_{unit}") for hump in humps])
        row("Gauss-Markov\ntime, s", [reading(hump, "time_s") for hump in humps])
    for rank in range(min(max(len(axis["lines"]) for axis in axes), _MOST_LINES)):
        row(f"Line\namplitude, {shown}", [_line(axis["lines"][rank:], unit) for axis in axes])
    if any(axis["temperature"] for axis in axes):
        heats = [axis["temperature"] or {"intervals": {}} for axis in axes]
        row(f"Temperature slope\n{shown} per K", [reading(heat, f"slope_{unit}_k") for heat in heats])
        for term in (terms.GYRO if gyro else terms.ACCELEROMETER)[2:]:
            row(f"{term.symbol} without that drift", [reading(heat, term.field) for heat in heats])
    if gyro:
        row("Bias, °/h", [_bias(axis) for axis in axes])
        for term in terms.GYRO[:2]:
            readings = [
                [reading(axis[way], term.field).split("\n")[0] for way in ("split", "unsplit")]
                for axis in axes
            ]
            row(f"{term.symbol} split | unsplit", [" | ".join(pair) for pair in readings])
        row("Split depth, check", [_check(axis["split"]) for axis in axes])
    return table


def _line(lines: list[Report], unit: str) -> str:
    return (
        f"{figure(lines[0]['frequency_hz'], 4)} Hz\n{figure(lines[0][f'amplitude_{unit}'])}" if lines else "–"
    )


def _bias(axis: Report) -> str:
    return "–" if axis["bias_deg_h"] is None else f"{axis['bias_deg_h']:.5g} ± {axis['bias_std_deg_h']:.2g}"


def _check(split: dict[str, Any]) -> str:
    return f"{split['depth']}, " + {True: "bounded", False: "wanders", None: "too short"}[split["bounded"]]
