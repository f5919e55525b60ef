"""A record as pandas tables."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from controller.storage.record.tables import Record
from shared.extras import import_extra

if TYPE_CHECKING:
    from pandas import DataFrame


class Recording:
    """Holds the runs that a state folder had when it was opened. docs/recording.md has the columns.

    Each table is read when it is first used.
    """

    def __init__(self, record: Record) -> None:
        self._record, self._pandas = record, import_extra("pandas", "Reading a record")

    def _table(self, name: str) -> DataFrame:
        pieces = list(self._record.pieces(name))
        columns = {
            key: np.concatenate([piece.pop(key) for piece in pieces]) for key in [*pieces[0]]
        }
        table: DataFrame = self._pandas.DataFrame(columns, copy=False)
        return table

    @cached_property
    def results(self) -> DataFrame:
        return self._table("results")

    @cached_property
    def decisions(self) -> DataFrame:
        return self._table("decisions")

    @cached_property
    def reports(self) -> DataFrame:
        return self._table("reports")

    @cached_property
    def ue_changes(self) -> DataFrame:
        return self._table("ue_changes")

    @cached_property
    def _delivery(self) -> DataFrame:
        from satcts._recordings.delivery import by_ue_and_slot

        networks = {number: network for number, (_, network) in self._record.runs.items()}
        return by_ue_and_slot(self.decisions, self.results, networks)

    def _totals(self, *keys: str) -> DataFrame:
        from satcts._recordings.delivery import totals

        return totals(self._delivery, [*keys])

    @cached_property
    def runs(self) -> DataFrame:
        """Has a row for each run, with what made it and what it delivered."""
        return self._table("runs").merge(self._totals("run"), how="left", on="run")

    @cached_property
    def ues(self) -> DataFrame:
        """Has a row for each run and UE, with its throughput, BLER and handovers."""
        return self.runs[["run", "label", "seed"]].merge(self._totals("run", "ue"), on="run")

    @cached_property
    def slots(self) -> DataFrame:
        """Has the same for each slot, over its UEs."""
        return self.runs[["run", "label"]].merge(self._totals("run", "slot"), on="run")


def load_run(
    folder: str | os.PathLike[str], run: int | str | Sequence[int | str] | None = None
) -> Recording:
    """Opens the record of a `--state` folder, also while its controller runs.

    `run` is a number, a label, or a list of them. By default every run is read.
    """
    chosen = [run] if isinstance(run, int | np.integer | str) else [] if run is None else [*run]
    return Recording(Record(Path(folder).expanduser(), chosen))
