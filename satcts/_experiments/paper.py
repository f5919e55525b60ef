"""The paper's evaluation: its experiments, and the numbers it reports for them."""

from dataclasses import dataclass, field, replace

from controller.policies import LEARNERS
from satcts._experiments.comparison import Comparison
from satcts._scenario import Scenario, Setup

UNREACHABLE_TARGET = 25.0
STRICT = "sat-cts-strict"
# The theorems are about the long run.
_THEOREM_HORIZONS = {"flat": 10, "log_squared": 50}

# Satisficing regret at 10,000 slots as (mean, std), on DeepMIMO's city_3_houston_28.
PAPER_TABLES = {
    "beams": {
        "sat-cts": {30: (8169, 199), 60: (7975, 10), 120: (5596, 71), 240: (4156, 997)},
        "sat-cts-w": {30: (15410, 67), 60: (19442, 23), 120: (7331, 10), 240: (8263, 28)},
        "cts": {30: (8414, 86), 60: (7928, 87), 120: (8940, 67), 240: (10182, 102)},
        "cucb": {30: (38426, 153), 60: (43074, 71), 120: (54451, 51), 240: (61286, 14)},
    },
    "stations": {
        "sat-cts": {1: (7247, 89), 2: (17161, 183), 3: (6207, 903)},
        "sat-cts-w": {1: (10137, 126), 2: (30791, 52), 3: (8074, 505)},
        "cts": {1: (7341, 100), 2: (17370, 82), 3: (8952, 16)},
        "cucb": {1: (21391, 54), 2: (51465, 81), 3: (54387, 61)},
    },
    "ues": {
        "sat-cts": {15: (5596, 71), 50: (4940, 25), 100: (1634, 8)},
        "sat-cts-w": {15: (7331, 10), 50: (7380, 149), 100: (3657, 5)},
        "cts": {15: (8940, 67), 50: (6115, 61), 100: (4463, 21)},
        "cucb": {15: (54451, 51), 50: (52199, 53), 100: (50259, 37)},
    },
}
PAPER_FAIRNESS = {
    "sat-cts": (0.764, 153.3),
    "sat-cts-w": (0.776, 153.5),
    "cts": (0.669, 152.9),
    "cucb": (0.574, 135.4),
}


@dataclass
class Evaluation:
    setup: Setup
    headline: dict[str, Comparison] = field(default_factory=dict)
    # A column is a comparison, or the reason why these channels cannot give it.
    tables: dict[str, dict[int, Comparison | str]] = field(default_factory=dict)

    def comparisons(self) -> dict[str, Comparison]:
        cells = {
            f"{table}_{size}": cell
            for table, columns in self.tables.items()
            for size, cell in columns.items()
            if isinstance(cell, Comparison)
        }
        return self.headline | cells


def _variant(setup: Setup, table: str, size: int) -> Scenario | str:
    scenario, network, source = setup.scenario, setup.network, setup.source
    if scenario.events or scenario.network.ues or scenario.network.stations:
        return "the scenario names its UEs, stations or events"
    if table == "beams":
        variant = scenario.changed(radio={"beams": size})
        fixed = source.beams(0, variant.radio) != size
        return "measured sweeps have one codebook" if fixed else variant
    if table == "stations":
        numbers = [source.station_index(station.id) + 1 for station in network.stations]
        if size > len(numbers):
            return f"the channels have {len(numbers)} stations"
        return scenario.changed(channels={"stations": numbers[:size]})
    generator = scenario.channels.generate
    if generator and isinstance(generator.ues, int):
        more = generator.model_dump() | {"ues": max(size, generator.ues)}
        return scenario.changed(channels={"generate": more, "ues": size})
    if size > source.ue_count:
        return f"the channels have {source.ue_count} UEs"
    return scenario.changed(channels={"ues": size})


def _plain(setup: Setup, slots: int, repeats: int) -> Comparison:
    """The paper has no hold and no rate control."""
    return replace(Comparison.of(setup, [*LEARNERS], slots, repeats), hold=1, rate_control=None)


def plan_evaluation(setup: Setup, slots: int, repeats: int) -> Evaluation:
    evaluation, near = Evaluation(setup), _plain(setup, slots, repeats)
    target = max(UNREACHABLE_TARGET, 2 * max(setup.network.rates))
    far = replace(near, network=setup.network.model_copy(update={"target": target}))
    evaluation.headline = {
        "log_squared": replace(
            far, policies=[STRICT], slots=slots * _THEOREM_HORIZONS["log_squared"]
        ),
        "flat": replace(near, policies=[STRICT], slots=slots * _THEOREM_HORIZONS["flat"]),
        "reachable": near,
        "unreachable": far,
    }
    for table, rows in PAPER_TABLES.items():
        columns = evaluation.tables[table] = {}
        for size in rows["cts"]:
            if isinstance(variant := _variant(setup, table, size), str):
                columns[size] = variant
            else:
                columns[size] = _plain(variant.open(), slots, repeats)
    return evaluation
