"""The calls to a user's class. Each of its methods is given only the arguments that it names."""

import inspect
import math
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np

from controller.policies.dense import Choice
from controller.policies.plugin import training_samples
from controller.policies.plugin.training_samples import ACKS, BEAM, NACKS, RATE, SLOT, UE
from controller.policies.readings import interpreted, latest_reports
from controller.problem import Problem
from controller.records import CQI, KINDS, RSRP, SERVING, SNR, UNSERVED, Array, Context
from controller.state_arrays import Totals
from shared.errors import InputError, suggestion
from shared.plugins import call_plugin, load_callable

_NO_SAMPLE = [[UNSERVED, UNSERVED, UNSERVED, 0, 0, 0]]
_KIND_NAMES = {code: name for name, code in KINDS.items()}
_QUANTITY_NAMES = {SNR: "snr", RSRP: "rsrp", CQI: "cqi"}
# A constructor with **keywords gets these without naming them.
_USUAL = "ues", "beams", "rates", "target", "seed"
_METHODS = "scores", "select", "update", "measure", "reconfigure", "save", "load"
_MOST_SCORE = 1e30  # Sums of scores must fit a float32.


def _signature(function: Any) -> Mapping[str, inspect.Parameter]:
    with suppress(TypeError, ValueError):
        return inspect.signature(function).parameters
    return {"": inspect.Parameter("keywords", inspect.Parameter.VAR_KEYWORD)}


def _facts(problem: Problem) -> dict[str, Any]:
    return {
        "ues": problem.ues,
        "beams": list(problem.beams),
        "rates": list(problem.rates),
        "target": math.inf if problem.target is None else problem.target,
        "seed": problem.seed,
        "sharing": problem.sharing,
    }


def defaults_of(name: str) -> dict[str, Any]:
    """Returns those defaults of a plug-in's own parameters that are plain values."""
    own = (
        p for p in _signature(load_callable(name)).values() if p.name not in (*_USUAL, "sharing")
    )
    plain = (p for p in own if type(p.default) in (bool, int, float, str))
    return {p.name: p.default for p in plain if p.default not in (math.inf, -math.inf)}


class UserPolicy:
    """Holds one instance, and what it has yet to be taught."""

    def __init__(self, name: str, problem: Problem) -> None:
        self._name, self._problem, self._phase = name, problem, "custom"
        self.instance: Any = None
        self._named: dict[str, set[str]] = {}  # by method that it has: its parameters
        # By UE. With None it is first to be taught the totals.
        self._samples: dict[int, deque[list[int]]] | None = None
        self._reports: list[Array] = []

    def has(self, method: str) -> bool:
        return method in self._named

    def takes(self, method: str, parameter: str) -> bool:
        return parameter in self._named.get(method, ())

    def _call(self, method: str, *given: Any, **offered: Callable[[], Any]) -> Any:
        named = {key: make() for key, make in offered.items() if key in self._named[method]}
        return call_plugin(self._name, getattr(self.instance, method), *given, **named)

    def _arguments(self, problem: Problem) -> dict[str, Any]:
        """Returns those of the constructor."""
        named, facts = _signature(load_callable(self._name)), _facts(problem)
        takes_any = any(each.kind is each.VAR_KEYWORD for each in named.values())
        own = deepcopy(problem.parameters.get(self._name, {}))
        known = [key for key in named if key not in facts]
        for key in own:
            if key in facts or not (takes_any or key in known):
                advice = suggestion(key, known) if known else "it has none"
                raise InputError(f"{self._name} has no parameter {key!r}; {advice}")
        return own | {k: v for k, v in facts.items() if k in named or (takes_any and k in _USUAL)}

    def create(self) -> None:
        """With no UE, nothing is decided until some join."""
        arguments = self._arguments(self._problem)
        if self.instance is not None or not self._problem.ues:
            return
        self.adopt(call_plugin(self._name, load_callable(self._name), **arguments))

    def adopt(self, instance: Any) -> None:
        methods = {name: getattr(instance, name, None) for name in _METHODS}
        named = {name: set(_signature(each)) for name, each in methods.items() if callable(each)}
        # Released plug-ins have `select`, and may use the newer names for their own ends.
        if "select" in named:
            named.pop("scores", None)
        if not ("state" in named.get("load", ()) and named.get("save") == set()):
            named.pop("save", None)
        if "update" not in named or not named.keys() & {"select", "scores"}:
            raise InputError(
                f"{self._name} needs the methods select() and update(choice, acks), "
                "or scores() in place of select()"
            )
        self.instance, self._named = instance, named

    def following(self, problem: Problem) -> "UserPolicy":
        """Returns itself if the instance can go on in that network, and else a new one."""
        old, before, after = self._problem, self._arguments(self._problem), self._arguments(problem)
        changed = {key for key in after if after[key] != before[key]}
        same_arms = [(s.id, s.beams) for s in old.stations] == [
            (s.id, s.beams) for s in problem.stations
        ]
        same_rows = problem.ue_ids[: old.ues] == old.ue_ids
        is_told = all(self.takes("reconfigure", key) for key in changed)
        if self.instance is None or not (same_arms and same_rows and is_told):
            (successor := UserPolicy(self._name, problem)).create()
            return successor
        if changed:
            named = {k: v for k, v in _facts(problem).items() if self.takes("reconfigure", k)}
            call_plugin(self._name, self.instance.reconfigure, **named)
        self._problem = problem
        return self

    def save(self) -> bytes:
        if not isinstance(state := self._call("save"), bytes):
            raise InputError(f"{self._name}: save() must return bytes, not {type(state).__name__}")
        return state

    def load(self, state: bytes) -> None:
        call_plugin(self._name, self.instance.load, state=state)
        self._samples = defaultdict(deque)

    def _ask(self, method: str, context: Context, usable: Array) -> Any:
        ids = self._problem.ue_ids
        return self._call(
            method,
            allowed=usable.copy,
            slot=lambda: context.slot,
            ue_ids=lambda: list(ids),
            context=lambda: [deepcopy(context.ue_context.get(ue, {})) for ue in ids],
        )

    def scores(self, context: Context, usable: Array) -> Array:
        """Returns [UE, beam, rate]."""
        scores, shape = self._ask("scores", context, usable), self._problem.arms
        with suppress(TypeError, ValueError):
            scores = np.asarray(scores, float)
        if not (isinstance(scores, np.ndarray) and scores.dtype == float and scores.shape == shape):
            form = f"numbers of shape {shape}, for each UE, beam and rate"
            raise InputError(f"{self._name}: scores() must be {form}")
        if not (scores.min() >= 0 and scores.max() <= _MOST_SCORE):
            cure = "give the throughput that you expect or hope for, and 0 for a useless arm"
            raise InputError(f"{self._name}: scores() must be finite, and not negative; {cure}")
        return scores

    def select(self, context: Context, usable: Array) -> tuple[str, Array, Array]:
        """Returns the phase, and each UE's beam and rate."""
        choice, (ues, beams, rates) = self._ask("select", context, usable), self._problem.arms
        least, chosen = UNSERVED * self.takes("select", "allowed"), np.empty((2, ues), np.int64)
        for row, (field, size) in enumerate((("beam", beams), ("rate_index", rates))):
            values = np.asarray(getattr(choice, field, None))
            if values.shape != (ues,) or values.dtype.kind not in "iu":
                raise InputError(f"{self._name}: select().{field} must be {ues} integers")
            if not all(least <= value < size for value in values.tolist()):
                raise InputError(f"{self._name}: select().{field} must be from 0 to {size - 1}")
            chosen[row] = values
        chosen[:, chosen.min(axis=0) < 0] = UNSERVED
        # A phase that could not be encoded could not be stored either.
        self._phase = str(getattr(choice, "phase", "custom"))[:32].encode(errors="replace").decode()
        return self._phase, chosen[0], chosen[1]

    def queue_results(self, results: Array) -> None:
        if self._samples is not None:
            self._queue(training_samples.from_results(results, not self.takes("update", "nacks")))

    def _queue(self, samples: Array) -> None:
        assert self._samples is not None
        for sample in samples.tolist():
            self._samples[sample[UE]].append(sample)

    def queue_reports(self, reports: Array) -> None:
        if self._samples is not None and self.takes("measure", "snr_db"):
            if self.takes("measure", "kind"):
                self._reports.append(interpreted(reports, self._problem))
            else:
                self._reports.append(reports[reports["kind"] != SERVING])

    def teach(self, totals: Totals, decisions: int) -> None:
        """Hands over what has arrived. If the user's code raises, the rest waits for a retry."""
        if self._samples is None:
            counts, singly = totals.counts[: self._problem.ues], not self.takes("update", "nacks")
            samples = training_samples.from_counts(counts, decisions - 1, singly)
            self._samples = defaultdict(deque)
            self._queue(np.random.default_rng(self._problem.seed).permutation(samples))
            for reports in latest_reports(totals):
                self.queue_reports(reports)
        if self._reports:
            self._teach_reports()
        # There are as few updates as there are samples for one UE.
        while any(self._samples.values()):
            firsts = [(self._samples[ue] or _NO_SAMPLE)[0] for ue in range(self._problem.ues)]
            self._update(np.array(firsts))
            for queue in filter(None, self._samples.values()):
                queue.popleft()

    def _update(self, table: Array) -> None:
        acks = table[:, ACKS] if self.takes("update", "nacks") else table[:, ACKS] == 1
        choice = Choice(table[:, BEAM], table[:, RATE], self._phase)
        offered = {"nacks": lambda: table[:, NACKS], "sent_in": lambda: table[:, SLOT]}
        self._call("update", choice, acks, **offered)

    def _teach_reports(self) -> None:
        """Each slot's go by themselves, lest they be taken for one sweep."""
        reports = np.concatenate(self._reports)
        keys = ["slot", "kind", "quantity"] if self.takes("measure", "kind") else ["slot"]
        _, group = np.unique(reports[keys], return_inverse=True)
        for number in range(group.max(initial=-1) + 1):
            self._measure(reports[group == number])
            self._reports = [reports[group > number]]
        self._reports = []

    def _measure(self, reports: Array) -> None:
        levels, first = np.full(self._problem.arms[:2], np.nan), reports[0]
        levels[reports["ue"], reports["beam"]] = reports["level_db"]
        self._call(
            "measure",
            snr_db=lambda: levels,
            slot=lambda: int(first["slot"]),
            kind=lambda: _KIND_NAMES[first["kind"]],
            quantity=lambda: _QUANTITY_NAMES[first["quantity"]],
        )
