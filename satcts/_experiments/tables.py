"""Tables with a row for each run, and their means with confidence intervals."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from bs_emulator.air.beams import Array
from controller.storage.table_files import write_csv
from shared.errors import InputError, suggestion

Row = dict[Any, Any]


def half_width(values: ArrayLike) -> Array:
    """Returns that of Student's 95% interval for the mean over axis 0; NaN for one value."""
    values = np.asarray(values, float)
    if (count := len(values)) < 2:
        return np.full(values.shape[1:], np.nan)
    return np.asarray(stdtrit(count - 1, 0.975) * values.std(axis=0, ddof=1) / math.sqrt(count))


def swept_keys(rows: Sequence[Row]) -> list[str]:
    """A scenario's key has a dot, and no other column does."""
    return [key for key in rows[0] if "." in str(key)]


def _by_seed(rows: list[Row], measure: str) -> dict[int, float]:
    """A seed that several runs share pairs with none."""
    times = Counter(row.get("seed") for row in rows)
    return {row["seed"]: row[measure] for row in rows if "seed" in row and times[row["seed"]] == 1}


def _interval(values: Sequence[float], name: str, count: str, width: str) -> Row:
    mean = float(np.mean(values)) if values else math.nan
    return {count: len(values), name: mean, width: float(half_width(values))}


def summarised(
    rows: Sequence[Row], measure: str, by: str, keys: Sequence[str], baseline: Hashable = None
) -> list[Row]:
    """Returns a row for each value of `by` at each point of `keys`.

    With a baseline, each run is also set against the baseline's run of the same point and seed.
    """
    if not rows:
        raise InputError("the table has no rows")
    for name in (measure, by, *keys):
        if name not in rows[0]:
            raise InputError(
                f"the table has no column {name!r}; {suggestion(name, map(str, rows[0]))}"
            )
    if any(isinstance(row[measure], str) for row in rows):
        raise InputError(f"the column {measure!r} holds text, which has no mean")
    names = [str(name) for name in dict.fromkeys(row[by] for row in rows)]
    if baseline is not None and str(baseline) not in names:
        raise InputError(f"no row's {by} is {baseline!r}; {suggestion(str(baseline), names)}")
    groups = defaultdict[tuple[str, str], list[Row]](list)
    for row in rows:
        if row[measure] is not None and not math.isnan(row[measure]):
            groups[repr([row[key] for key in keys]), str(row[by])].append(row)
    summary = []
    for (point, _), own in groups.items():
        line = {key: own[0][key] for key in (*keys, by)}
        line |= _interval([row[measure] for row in own], "mean", "runs", "ci95")
        if baseline is not None:
            ours, theirs = (
                _by_seed(g, measure) for g in (own, groups.get((point, str(baseline)), []))
            )
            differences = [value - theirs[seed] for seed, value in ours.items() if seed in theirs]
            line |= _interval(differences, "difference", "pairs", "difference_ci95")
        summary.append(line)
    return summary


def as_json(row: Mapping[str, Any]) -> Row:
    """JSON has no NaN."""
    return {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}


def plus_minus(mean: float, width: float | None, form: str) -> str:
    return format(mean, form) + (
        "" if width is None or math.isnan(width) else f" ± {width:{form.lstrip('+')}}"
    )


def write_rows(rows: Sequence[Row], path: Path) -> None:
    columns = {str(key): np.empty(len(rows), object) for key in (rows[0] if rows else ())}
    for number, row in enumerate(rows):
        for key, value in as_json(row).items():
            columns[key][number] = value
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv([columns], file)
