"""One behaviour for every kind, tried on the kind's own simulated input."""

import contextlib
import copy
import functools
import itertools
import pickle
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...protocols import InputError
from ...protocols._formats.table import Table
from ...protocols._wire import decode, encode
from . import _schema, _settings, _units
from ._adapter import Adapter
from ._contract import Block, Estimator, Output
from ._fields import SILENCE
from ._kind import Kind
from ._results import Collector


def check_kind(kind: str | Kind, /, **settings: Any) -> None:
    """Raises `AssertionError` with every rule that a kind breaks, when its estimator has these settings."""
    from .. import _kinds

    adapter = _kinds.load(kind) if isinstance(kind, str) else _kinds.adapt(kind)
    trial, broken = _Trial(adapter, settings), []
    for name, rule in vars(_Trial).items():
        try:
            if name.startswith("rule_"):
                rule(trial)
        except Exception as error:
            said = str(error) if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
            broken.append(f"- {rule.__doc__} {' '.join(said.split())[:400]}")
    if broken:
        raise AssertionError("\n".join([f"The kind {adapter.name} breaks these rules:", *broken]))


def _require(condition: object, otherwise: str) -> None:
    if not condition:
        raise AssertionError(otherwise)


def _same(got: Any, expected: Any, otherwise: str) -> None:
    try:
        np.testing.assert_equal(got, expected)
    except AssertionError as error:
        raise AssertionError(f"{otherwise}: {error}") from None


def _rest(estimator: Estimator, blocks: Iterable[Block]) -> list[Output]:
    return [output for block in blocks for output in estimator.feed(block)] + estimator.finish()


def _wired(fields: Block) -> dict[str, Any]:
    """As a subscriber gets them."""
    return decode(encode({**fields, "v": 1, "seq": 0, "timestamp": 0.0}))


class _Frame:
    """As much of a DataFrame as an estimator may rely on."""

    def __init__(self, columns: Block) -> None:
        self.columns, self._values = list(columns), columns

    def __getitem__(self, name: str) -> Any:
        return self._values[name]


class _Trial:
    def __init__(self, kind: Adapter, settings: dict[str, Any]) -> None:
        self.kind, self.chosen = kind, settings
        self.settings = _settings.build(kind.settings, settings)
        self.blocks = [
            block for block, _ in itertools.islice(kind.simulate(kind.scene()), kind.checked_blocks)
        ]
        full = [at for at, block in enumerate(self.blocks) if kind.count(block) > 1] or [0]
        middle = full[len(full) // 2]
        self.before, self.next, self.after = self.blocks[:middle], self.blocks[middle], self.blocks[middle:]
        self.arrays = [
            name for name, value in self.next.items() if isinstance(value, np.ndarray) and value.ndim
        ]

    def new(self) -> Estimator:
        return self.kind.build(self.settings)

    def midway(self) -> Estimator:
        estimator = self.new()
        for block in self.before:
            estimator.feed(block)
        return estimator

    @functools.cached_property
    def ending(self) -> list[Output]:
        """What an undisturbed estimator gives from midway on."""
        return _rest(self.midway(), self.after)

    def rows(self, outputs: Iterable[Output]) -> dict[str, Any]:
        tables = {name: Collector(self.kind, name) for name in ("estimates", *self.kind.tables)}
        for output, table in itertools.product(outputs, tables.values()):
            table.add(output)
        return {name: table.columns() for name, table in tables.items()}

    def goes_on(self, first: Any, otherwise: str, what: str = "samples") -> None:
        """Another form of the next block gives the same results."""
        estimator = self.midway()
        _same(
            self.rows(estimator.feed(first, what) + _rest(estimator, self.after[1:])),
            self.rows(self.ending),
            otherwise,
        )

    def rule_outputs(self) -> None:
        """Outputs are as declared, can be published, and end with `estimates`."""
        outputs = _rest(self.new(), self.blocks)
        _require(any(map(len, self.rows(outputs)["estimates"].values())), "There are no rows.")
        for ending in (outputs, self.new().finish()):
            _require(ending and ending[-1].what == "estimates", "`finish` ends with something else.")
            for what, fields in ending:
                _wired(fields)
                _require(what == "notices" or what in self.kind.outputs, f"{what} is not declared.")
                for misfit in _schema.misfits(fields, self.kind.outputs.get(what, dict), what):
                    raise AssertionError(f"{misfit}.")

    def rule_cutting(self) -> None:
        """How the input is cut into blocks changes no estimate."""
        random, pieces = np.random.default_rng(0), []
        for block in self.blocks:
            rows = len(self.kind.times(block, 0))
            cuts = sorted({0, min(1, rows), rows, *random.integers(0, rows + 1, 3).tolist()})
            pieces += [self.kind.cut(block, *span) for span in itertools.pairwise(cuts)] or [block]
        _same(self.rows(_rest(self.new(), pieces)), self.rows(_rest(self.new(), self.blocks)), "They differ")

    def rule_restoring(self) -> None:
        """A restored estimator goes on exactly as the saved one does."""
        running, resumed = self.new(), self.new()
        for block in self.blocks:
            state, outputs = running.state(), running.feed(block)
            plain = all(
                type(array) is np.ndarray and array.dtype.kind in "biufcU" for array in state.values()
            )
            _require(plain and "version" in state, "The state is not plain arrays with a `version`.")
            resumed.restore(state)
            _same(resumed.feed(block), outputs, "Is all that it remembers in `saved`? They differ")
        resumed.restore(running.state())
        _same(resumed.finish(), running.finish(), "They end differently")

    def rule_wrong_state(self) -> None:
        """A state that is damaged, too new or made with other settings is refused, and changes nothing."""
        estimator = self.midway()
        state = estimator.state()
        wrong = {
            "nothing in it": {},
            "a later version": state | {"version": state["version"] + 1},
            "its arrays cut short": {key: array[:0] if array.ndim else array for key, array in state.items()},
            **{name: self.kind.build(other).state() for name, other in itertools.islice(self.others(), 3)},
        }
        for name, other in wrong.items():
            with contextlib.suppress(InputError):
                estimator.restore(other)
                raise AssertionError(f"One with {name} was accepted.")
        _same(_rest(estimator, self.after), self.ending, "The estimator changed")

    def others(self) -> Iterator[tuple[str, _settings.Settings]]:
        for name, value in _settings.tuning(self.settings).items():
            other = (
                not value
                if isinstance(value, bool)
                else value * 2
                if isinstance(value, int | float)
                else value
            )
            if other != value:
                with contextlib.suppress(InputError):
                    yield f"{name}={other}", _settings.build(self.kind.settings, self.chosen | {name: other})

    def rule_copying(self) -> None:
        """Copies and pickles go on as the original does, and apart from it."""
        original = self.midway()
        _require(self.kind.name in repr(original) and " at 0x" not in repr(original), "It has no `repr`.")
        for twin in (copy.deepcopy(original), pickle.loads(pickle.dumps(original)), original):
            _same(_rest(twin, self.after), self.ending, "They differ")

    def rule_gaps(self) -> None:
        """It goes on after a gap of any size and after a silence, and so does a restored one."""
        events = [lambda each, size=size: each.gap(size) for size in (1, 1000, 10**12, None)]
        events += [lambda each, s=s: each.feed({SILENCE: s}) for s in (0.1, 1e4)]
        for event in events:
            running, resumed = self.midway(), self.new()
            event(running)
            resumed.restore(running.state())
            _same(_rest(resumed, self.after[1:]), _rest(running, self.after[1:]), "They differ")
        estimator = self.midway()
        _same(
            estimator.gap(0) + _rest(estimator, self.after), self.ending, "A gap of no samples had an effect"
        )
        _require(self.kind.count({SILENCE: 1.0}) == 0, "A silence counts as samples.")

    def rule_wrong_input(self) -> None:
        """A wrong block raises `InputError` and changes nothing."""
        estimator, rows = self.midway(), self.kind.count(self.next)
        numeric = [name for name in self.arrays if self.next[name].dtype.kind in "fiu"]
        spoilt = [
            "text",
            ["text"] * rows,
            [[1.0], [1.0, 2.0]],
            np.zeros((2,) * 5),
            {"a": 1},
            np.full(rows, 1j),
        ]
        for wrong in (None, 1.0, *({**self.next, **dict.fromkeys(numeric, each)} for each in spoilt)):
            with contextlib.suppress(InputError):
                estimator.feed(wrong)  # pyright: ignore[reportArgumentType]
                raise AssertionError(f"It accepted {wrong!r:.200}.")
        _same(_rest(estimator, self.after), self.ending, "The estimator changed")

    def rule_forms(self) -> None:
        """Lists, numbers as text, a DataFrame, unknown fields and an unknown `what` change no estimate."""
        arrays = {name: self.next[name] for name in self.arrays}
        lists = {name: array.tolist() for name, array in arrays.items()}
        floats = {name: array.astype(float) for name, array in arrays.items() if array.dtype.kind == "f"}
        self.goes_on(_wired(self.next) | {"remark": "unknown"}, "A message differs")
        self.goes_on({**self.next, **lists}, "Lists differ")
        self.goes_on(
            {**self.next, **{name: array.astype(str) for name, array in floats.items()}}, "Text differs"
        )
        self.goes_on(self.next, "An unknown `what` differs", "unknown")
        if all(array.ndim == 1 for array in arrays.values()):
            rows = self.kind.count(self.next)
            columns = {k: np.full(rows, v) if isinstance(v, float) else v for k, v in self.next.items()}
            self.goes_on(_Frame(columns), "A DataFrame differs")

    def rule_units(self) -> None:
        """A field in another unit is converted, in a message and in a table."""
        for field in self.kind.fields:
            stem, unit = _units.split(field.name)
            family = _units.family_of(unit)
            other = next((name for name, size in family.items() if size != family[unit]), None)
            if (
                field.name not in self.arrays
                or other is None
                or not (change := _units.conversion(other, unit))
            ):
                continue
            offset = 0.0 if stem.endswith("_std") else change.offset
            given = (self.next[field.name].astype(float) - offset) / change.factor
            own = {**self.next, field.name: given * change.factor + offset}
            foreign = {k: v for k, v in self.next.items() if k != field.name} | {f"{stem}_{other}": given}
            got, expected = (self.rows(_rest(self.midway(), [each])) for each in (foreign, own))
            _same(got, expected, f"{stem}_{other} is not read as {field.name}")
            if field.name in (columns := dict(self.kind.to_table(own))):
                read = [self.tabled(columns), self.tabled(columns, field.name, f"{stem}_{other}", given)]
                _same(read[1], read[0], f"A column {stem}_{other} is not read as {field.name}")

    def tabled(self, columns: dict[str, Any], old: str = "", new: str = "", values: Any = None) -> Block:
        named = dict(
            (new, values) if name == old else (name, np.asarray(each)) for name, each in columns.items()
        )
        return self.kind.from_table(
            Table(list(named.values()), list(named), [""] * len(named)), self.settings
        )
