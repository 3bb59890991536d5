"""What a user must hear of, in words, and no more often than is useful."""

import math
from collections.abc import Callable
from typing import Any

from ...kinds import Notice, Output

FAULTS = {
    "gaps": "gaps",
    "missing_samples": "samples missing in gaps",
    "reordered": "rows put back in order",
    "duplicates": "duplicates dropped",
    "late": "rows dropped as too late",
    "bad_stamps": "wild timestamps ignored",
    "breaks": "breaks of unknown length",
}
_WORDS = FAULTS | {"blank": "blank or absurd values"}
NOTICES = {
    **dict.fromkeys(_WORDS, Notice()),
    **dict.fromkeys(("rate", "misfit", "instance", "moving"), Notice(pause=math.inf)),
    "disturbed": Notice(),
    "input": Notice(growth=0),
}


def faults(report: dict[str, Any]) -> dict[str, int]:
    """The irregularities of the input that were found."""
    counts = {name: report["timing"][name] for name in FAULTS}
    lacking = max((axis["missing_samples"] for axis in report["axes"]), default=0)
    counts["blank"] = max(lacking - report["timing"]["missing_samples"], 0)
    return {name: count for name, count in counts.items() if count}


def recording_message(report: dict[str, Any]) -> str:
    if report["message"]:
        return report["message"]
    unfit = [axis["name"] for axis in report["axes"] if axis["model_fits"] is False]
    unseen = [axis["name"] for axis in report["axes"] if axis["model_fits"] is None]
    if unfit:
        return f"The noise model does not fit {', '.join(unfit)}."
    return f"No noise terms could be fitted to {', '.join(unseen)}." if unseen else "The noise model fits."


def left_out(report: dict[str, Any]) -> str:
    """A sentence on the disturbed stretches, or "" if there are none."""
    stretches, samples = report["disturbances"], report["left_out_samples"]
    if not samples:
        return ""
    longest = sorted(stretches, key=lambda each: each["start_s"] - each["stop_s"])[:3]
    spans = [f"{each['start_s']:.1f} to {each['stop_s']:.1f} s" for each in stretches if each in longest]
    return (
        f"Disturbed stretches are left out: {samples / report['rate_hz']:.1f} s in all, "
        f"{samples / report['samples']:.1%} of the recording ({', '.join(spans)}"
        f"{' and others' * (len(stretches) > 3)}). To keep them, set screen=false."
    )


def other_sensor(chosen: str | None, other: str) -> str:
    return (
        f"The rows are of more than one sensor, and only those of the instance {chosen} are analysed. "
        f"For another, run again with, for example, --set instance={other}."
    )


def about(report: dict[str, Any], first_rate_hz: float, tell: Callable[..., list[Output]]) -> list[Output]:
    """A count is told again when it has grown tenfold, and a misfit once. The end tells what is new."""
    found, final = faults(report), report["final"]
    text = f"The input is irregular. {listing(found)}" if found else ""
    told = [each for name, count in found.items() for each in tell(name, text, at=count, final=final)][:1]
    if abs(report["rate_hz"] / first_rate_hz - 1) > 0.1:
        told += tell(
            "rate",
            f"The timestamps began at {first_rate_hz:.4g} Hz and now average {report['rate_hz']:.4g} Hz. "
            "The results are wrong if the sample rate has changed or the clock has stopped.",
        )
    verdicts = [axis["model_fits"] for axis in report["axes"]]
    if report["left_out_samples"]:
        told += tell("disturbed", left_out(report), at=report["left_out_samples"], final=final)
    if report["at_rest"] is False:
        told += tell("input", report["message"]) if final else tell("moving", report["message"])
    elif final and None in verdicts:
        told += tell("input", report["message"])
    elif False in verdicts:
        told += tell("misfit", f"After {report['duration_s']:.0f} s: " * (not final) + report["message"])
    return told


def listing(found: dict[str, int]) -> str:
    text = "; ".join(f"{_WORDS[name]}: {count}" for name, count in found.items())
    return f"{text[:1].upper()}{text[1:]}."
