"""The experiments' public face: tables with a row for each run, their means, and figures."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from satcts._experiments import study, tables
from satcts._experiments.batch import complete
from satcts._scenario_file import GivenScenario, scenario_of, with_keys
from shared.errors import InputError, suggestion
from shared.extras import import_extra
from shared.sparing_log import log
from shared.spellings import plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class _Options(TypedDict, total=False):
    policies: Iterable[str | type] | str | type  # names, module:Class, or classes
    slots: int
    runs: int  # Run i of every policy has the seed `seed` + i, and so the same fading.
    seed: int
    settings: Mapping[str, Any]  # by scenario key, such as "radio.power_dbm"
    sweep: Mapping[str, Iterable[Any]]  # the same; every combination is run
    jobs: int
    scheduler: str  # a Dask cluster's address
    out: str | os.PathLike[str]  # where finished runs are kept, and are found again
    fresh: bool


def _name_of(policy: str | type) -> str:
    return policy if isinstance(policy, str) else f"{policy.__module__}:{policy.__qualname__}"


def _tell(notes: list[str]) -> None:
    for note in notes:
        log.warning("%s", note)


def _study(scenario: GivenScenario, options: _Options) -> study.Study:
    import_extra("pandas", "A table of runs")
    for key in options.keys() - _Options.__annotations__:
        raise InputError(f"there is no option {key!r}; {suggestion(key, _Options.__annotations__)}")
    slots, runs, jobs = (plain(options.get(key)) for key in ("slots", "runs", "jobs"))
    if not all(n is None or (type(n) is int and n > 0) for n in (slots, runs, jobs)):
        raise InputError("slots, runs and jobs must be whole numbers of 1 or more")
    sweep = {}
    for key, values in options.get("sweep", {}).items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"the sweep of {key} must be a list of values")
        sweep[key] = [*map(plain, values)]
    policies, out = options.get("policies") or (), options.get("out")
    names = [*map(_name_of, [policies] if isinstance(policies, str | type) else policies)]
    base = with_keys(scenario_of(scenario), options.get("settings") or {})
    base = base.changed(network={"seed": plain(options.get("seed"))})
    workers = jobs, options.get("scheduler"), options.get("fresh", False)
    run_all = partial(complete, Path(out) if out else None, *workers)
    return study.Study(base, sweep, names, slots, runs, run_all, _tell)


def _frame(rows: list[tables.Row]) -> DataFrame:
    frame: DataFrame = import_extra("pandas", "A table of runs").DataFrame(rows)
    return frame


def simulate(scenario: GivenScenario = None, **options: Unpack[_Options]) -> DataFrame:
    """Does what `satcts simulate` does, and returns a row for each run.

    `scenario` is a file, or its tables as a dict. The options are policies, slots, runs, seed,
    settings, sweep, jobs, scheduler, out and fresh; docs/experiments.md explains them.
    """
    return _frame(study.simulated_rows(_study(scenario, options).simulate()))


def compare(scenario: GivenScenario = None, **options: Unpack[_Options]) -> DataFrame:
    """Does what `satcts compare` does, and returns a row for each run. It is like `simulate`."""
    return _frame(study.compared_rows(_study(scenario, options).compare(scenario is not None)))


def _summary(
    table: DataFrame, measure: str, by: str, x: str | Sequence[str] | None, baseline: Hashable
) -> tuple[list[tables.Row], list[str]]:
    rows = table.to_dict("records")
    keys = [x] if isinstance(x, str) else [*(x or ())]
    keys += [key for key in tables.swept_keys(rows) if key not in (*keys, by)] if rows else []
    return tables.summarised(rows, measure, by, keys, baseline), keys


def summarize(
    table: DataFrame,
    measure: str = "throughput",
    *,
    by: str = "label",
    x: str | Sequence[str] | None = None,
    baseline: Hashable = None,
) -> DataFrame:
    """Returns the mean of a column for each `by`, with the half-width of its 95% interval.

    Rows that differ in `x`, or in a swept key, are kept apart. With a `baseline`, which is a value
    of `by`, it adds the mean difference from that one's runs of the same seeds.
    """
    return _frame(_summary(table, measure, by, x, baseline)[0])


def plot(
    table: DataFrame,
    measure: str = "throughput",
    *,
    by: str = "label",
    x: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draws what `summarize` gives, with error bars. `out` is a file, such as figure.pdf."""
    from satcts._experiments import plots

    figure = plots.error_bars(*_summary(table, measure, by, x, None), by, measure)
    if out is not None:
        figure.savefig(out, dpi=300)
    return figure
