"""Settings are declared once; validation, `--set`, the environment and the reference docs follow."""

import difflib
import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ...protocols import InputError

_LEAST_LIKENESS = 0.65
"""Two swapped letters in a word of three leave 0.67."""


class Settings(BaseModel):
    """The base of every group of settings. Each value must also be accepted as text."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


S = TypeVar("S", bound=Settings)


class UnknownSetting(InputError):
    key = ""


def setting(
    default: Any,
    description: str,
    unit: str = "",
    *,
    part: Literal["node", "source", "both"] = "node",
    **limits: Any,
) -> Any:
    """Declare one setting. `limits` are pydantic's, such as `gt` and `le`.

    `part` says who acts on a kind's setting: the estimator in a node, the reader in a source, or both.
    """
    return Field(default, description=description, json_schema_extra={"unit": unit, "part": part}, **limits)


def misplaced(settings: Settings, here: Literal["node", "source"]) -> list[str]:
    """A sentence for each of a kind's settings that this part was given, and only the other acts on."""
    other = "source" if here == "node" else "node"
    return [
        f"The setting {key} does nothing here. Give it to the {other}."
        for key, field in type(settings).model_fields.items()
        if key in settings.model_fields_set
        and isinstance(field.json_schema_extra, dict)
        and field.json_schema_extra.get("part") == other
    ]


def comma_list(value: Any) -> Any:
    """Lets a setting that is a list be written as `a,b,c`."""
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


def build(model: type[S], values: Mapping[str, Any]) -> S:
    """Validate `values` as one group."""
    _refuse_unknown(values, model.model_fields)
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise InputError(" ".join(_explain(problem) for problem in error.errors())) from None


def split(values: Mapping[str, Any], *models: type[Settings]) -> tuple[Any, ...]:
    """Share `values` among groups. `SAMPLEWISE_<KEY>` in the environment fills what is not given."""
    known = [key for model in models for key in model.model_fields]
    found = {key: os.environ[name] for key in known if (name := f"SAMPLEWISE_{key.upper()}") in os.environ}
    return share({**found, **values}, *models)


def share(values: Mapping[str, Any], *models: type[Settings]) -> tuple[Any, ...]:
    """Share `values` among groups, whatever the environment says."""
    _refuse_unknown(values, [key for model in models for key in model.model_fields])
    return tuple(
        build(model, {k: v for k, v in values.items() if k in model.model_fields}) for model in models
    )


def tuning(settings: Settings) -> dict[str, Any]:
    """The settings that estimates depend on, as JSON has them."""
    return settings.model_dump(mode="json", exclude={"threads"})


def resumed(settings: S, saved: Mapping[str, Any], chosen: Iterable[str]) -> S:
    """The settings with which to go on from a state that was made with `saved`.

    What the user chose, then or now, must match. For the rest the saved values stay in force, so that a
    changed default orphans no checkpoint.
    """
    current, given = tuning(settings), settings.model_fields_set
    changed = {key: value for key, value in saved.items() if key in current and current[key] != value}
    if key := min(changed.keys() & {*chosen, *given}, default=None):
        raise InputError(f"it was made with {key}={saved[key]}, not {current[key]}")
    if not changed:
        return settings
    kept = build(type(settings), dict(settings) | changed)
    return kept.model_construct(set(given), **dict(kept))


def pairs(options: Iterable[str] | None) -> dict[str, str]:
    """The values of `--set KEY=VALUE` options."""
    values = {}
    for option in options or ():
        key, equals, value = option.partition("=")
        if not equals:
            raise InputError(f"--set {option} has no value. Write --set {option}=VALUE.")
        values[key.strip()] = value
    return values


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the `known` words, if one is near."""
    spelled = {each.casefold(): each for each in known}
    word = word.casefold().replace("-", "_")
    nearest = difflib.get_close_matches(word, spelled, n=1, cutoff=_LEAST_LIKENESS)
    nearest = nearest or sorted((each for each in spelled if word and word in each.split("_")), key=len)
    return f"Did you mean {spelled[nearest[0]]!r}?" if nearest else ""


def _refuse_unknown(values: Iterable[str], known: Iterable[str]) -> None:
    for key in values:
        if key not in known:
            hint = suggestion(key, known) or "`samplewise settings` lists them all."
            error = UnknownSetting(f"Unknown setting {key!r}. {hint}")
            error.key = key
            raise error


def _explain(problem: Any) -> str:
    cause = problem["msg"].removeprefix("Value error, ").rstrip(".")
    return f"Setting {problem['loc'][0]}={problem['input']!r}: {cause}." if problem["loc"] else f"{cause}."
