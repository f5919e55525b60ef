"""Keeps the history of each recorded run that has ended, so that the page opens it at once.

A file is named by the journal row after which its run ended, and so ages with the segments.
"""

from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic_core import from_json, to_json

from controller.ledger.layout import Layout
from controller.ledger.state import ControllerState
from controller.ledger.statistics.history import History
from controller.storage.record.files import FOLDER_NAME, read_archive, write_archive
from controller.storage.record.segment import FORMAT_VERSION
from shared.network import Network
from shared.runs import RunInfo


class RunHistory(NamedTuple):
    info: RunInfo
    layout: Layout
    targets: dict[str, float | None]  # by UE, as they last stood
    history: History

    @classmethod
    def of(cls, state: ControllerState) -> Self:
        targets = {ue: target for ue, (target, _) in state.roster.needs.items()}
        return cls(state.run, state.layout, targets, state.history)


def write_ended_run(folder: Path, seq: int, run: RunHistory) -> None:
    arrays = run.history.saved(len(run.layout.ues))
    facts: dict[str, Any] = {"format": FORMAT_VERSION, "columns": len(arrays), "run": run.info}
    facts |= {"network": run.layout.network, "targets": run.targets}
    arrays["facts"] = np.frombuffer(to_json(facts), np.uint8)
    write_archive(folder / FOLDER_NAME / f"{seq:016}-run{run.info.run}.npz", arrays, "draft-run")


def ended_runs(folder: Path) -> dict[int, Path]:
    """Returns the files by run. If a kill undid a run's end, its later file counts."""
    paths = sorted((folder / FOLDER_NAME).glob("*-run*.npz"))
    return {int(n): path for path in paths if (n := path.stem.partition("-run")[2]).isdecimal()}


@lru_cache(maxsize=4096)
def info_in(path: Path) -> RunInfo:
    return read_ended_run(path).info


@lru_cache(maxsize=2)  # The page shows two runs at most.
def read_ended_run(path: Path) -> RunHistory:
    arrays = read_archive(path)
    facts = from_json(arrays["facts"].tobytes())
    layout = Layout(Network.model_validate(facts["network"]), 0)
    history = History.restored(arrays, len(layout.ues))
    return RunHistory(RunInfo.model_validate(facts["run"]), layout, facts["targets"], history)
