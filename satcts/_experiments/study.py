"""`simulate` and `compare` at each point of a sweep, for the command line and for Python."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from bs_emulator.channels.source import MeasuredSource
from controller.policies import LEARNERS, POLICIES
from satcts._experiments.comparison import Comparison
from satcts._experiments.contest import Contest, Entry
from satcts._experiments.tables import Row
from satcts._scenario import Scenario, Setup
from satcts._scenario_file import with_keys
from shared.errors import InputError

SLOTS, RUNS, CONTEST_RUNS = 10_000, 5, 3
_RIVALS = "sat-cts", "sat-pooled"

Point = dict[str, Any]  # the swept keys' values


@dataclass
class Study:
    scenario: Scenario
    sweep: Mapping[str, Sequence[Any]]
    policies: Sequence[str]  # With none, the usual ones run.
    slots: int | None
    runs: int | None
    complete: Callable[[list[Comparison]], None]  # gives comparisons their results
    tell: Callable[[list[str]], None]  # takes notes on the channels

    def _setups(self, as_testbed: bool = False) -> list[tuple[Point, Setup]]:
        """Every point is checked before any is run."""
        for key in (key for key, values in self.sweep.items() if not len(values)):
            raise InputError(f"the sweep of {key} has no values")
        setups, notes = list[tuple[Point, Setup]](), list[str]()
        for values in product(*self.sweep.values()):
            if (point := dict(zip(self.sweep, values, strict=True))) in [p for p, _ in setups]:
                continue
            setup = (scenario := with_keys(self.scenario, point)).open()
            if as_testbed and isinstance(setup.source, MeasuredSource) and not setup.is_replay:
                notes.append("With no scenario, the rates are nr-64qam, with soft errors.")
                usual = Scenario().changed(network={"rates": "nr-64qam"}, radio={"errors": "soft"})
                setup = usual.changed(**scenario.model_dump(exclude_unset=True)).open()
            setup.check_ack_delay()
            notes += setup.notes()
            setups.append((point, setup))
        self.tell([*dict.fromkeys(notes)])
        return setups

    def simulate(self) -> list[tuple[Point, Comparison]]:
        comparisons = []
        for point, setup in self._setups():
            named = "policy" in setup.scenario.network.model_fields_set
            usual = POLICIES if setup.scenario.sweeps else LEARNERS
            policies = [
                *dict.fromkeys(self.policies or ([setup.network.policy] if named else usual))
            ]
            sizes = self.slots or SLOTS, self.runs or RUNS
            comparisons.append((point, Comparison.of(setup, policies, *sizes)))
        self.complete([comparison for _, comparison in comparisons])
        return comparisons

    def compare(self, has_scenario: bool) -> list[tuple[Point, list[Entry]]]:
        """Measurements that come with no scenario are replayed as a 5G testbed would meet them."""
        policies, sizes = self.policies or _RIVALS, (self.slots or SLOTS, self.runs or CONTEST_RUNS)
        setups = self._setups(as_testbed=not has_scenario)
        contests = [(p, Contest(setup, [*dict.fromkeys(policies)], *sizes)) for p, setup in setups]
        return [(point, contest.run(self.complete)) for point, contest in contests]


def simulated_rows(comparisons: list[tuple[Point, Comparison]]) -> list[Row]:
    return [point | row for point, comparison in comparisons for row in comparison.rows()]


def compared_rows(contests: list[tuple[Point, list[Entry]]]) -> list[Row]:
    return [point | row for point, entries in contests for each in entries for row in each.rows()]
