"""What a user must hear of, in words, and no more often than is useful."""

from typing import Any

from ...kinds._contract import Output

FAULTS = {
    "gaps": "gaps",
    "missing_samples": "samples missing in gaps",
    "reordered": "rows put back in order",
    "duplicates": "duplicates dropped",
    "late": "rows dropped as too late",
    "bad_stamps": "wild timestamps ignored",
    "breaks": "breaks of unknown length",
}


def faults(report: dict[str, Any]) -> dict[str, int]:
    """The irregularities of the input that were found, by their descriptions."""
    counts = {words: report["timing"][name] for name, words in FAULTS.items()}
    lacking = max((axis["missing_samples"] for axis in report["axes"]), default=0)
    counts["blank or absurd values"] = max(lacking - report["timing"]["missing_samples"], 0)
    return {words: count for words, count in counts.items() if count}


def recording_message(report: dict[str, Any]) -> str:
    if report["message"]:
        return report["message"]
    unfit = [axis["name"] for axis in report["axes"] if axis["model_fits"] is False]
    unseen = [axis["name"] for axis in report["axes"] if axis["model_fits"] is None]
    if unfit:
        return f"The five-term model does not fit {', '.join(unfit)}."
    return (
        f"No noise terms could be fitted to {', '.join(unseen)}." if unseen else "The five-term model fits."
    )


class Notices:
    """A count is told again when it has grown tenfold, and a misfit once. The end tells what is new."""

    def __init__(self) -> None:
        self.told: dict[str, int] = {}

    def warn(self, text: str) -> list[Output]:
        return [Output("notices", {"level": "warning", "text": text})] if text else []

    def about(self, report: dict[str, Any], first_rate_hz: float) -> list[Output]:
        found, final, texts = faults(report), report["final"], []
        if any(count > self.told.get(words, 0) * (1 if final else 10) for words, count in found.items()):
            self.told |= found
            texts.append(f"The input is irregular. {listing(found)}")
        if abs(report["rate_hz"] / first_rate_hz - 1) > 0.1 and not self.told.get("rate"):
            self.told["rate"] = 1
            texts.append(
                f"The timestamps began at {first_rate_hz:.4g} Hz and now average {report['rate_hz']:.4g} Hz. "
                "The results are wrong if the sample rate has changed or the clock has stopped."
            )
        verdicts = [axis["model_fits"] for axis in report["axes"]]
        if (False in verdicts and not self.told.get("misfit")) or (final and None in verdicts):
            self.told["misfit"] = 1
            texts.append(
                report["message"] if final else f"After {report['duration_s']:.0f} s: {report['message']}"
            )
        return [notice for text in texts for notice in self.warn(text)]


def listing(found: dict[str, int]) -> str:
    text = "; ".join(f"{words}: {count}" for words, count in found.items())
    return f"{text[:1].upper()}{text[1:]}."
