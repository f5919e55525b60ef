"""Serves one UE's history and beliefs, and the figures of whole runs."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from fastapi import FastAPI, Query, Response
from pydantic import BeforeValidator

from controller.ledger.layout import Layout
from controller.ledger.statistics import history as fields
from controller.ledger.statistics.history import json_numbers, ratio
from controller.ledger.status import summarise
from controller.records import Beliefs
from controller.storage.record.ended_runs import RunHistory, ended_runs, info_in, read_ended_run
from controller.web.service import Service
from controller.web.wire import json_response
from shared.errors import ApiError, StorageError, listing
from shared.network import Id
from shared.runs import RunInfo
from shared.spellings import whole_text
from shared.status import StationBelief, UeBeliefs, UeView

T = TypeVar("T")
_Run = Annotated[int | None, Query(ge=1), BeforeValidator(whole_text)]


def unit_of_beliefs(beliefs: Beliefs, layout: Layout) -> str:
    return {"snr": "dB", "throughput": layout.unit, "score": "the plug-in's own unit"}[
        beliefs.quantity
    ]


def _by_station(beliefs: Beliefs, layout: Layout) -> UeBeliefs:
    parts = map(layout.problem.beams_of, range(len(layout.stations)))
    stations = [
        StationBelief(
            station=name,
            mean=json_numbers(beliefs.mean[0, own]),
            deviation=json_numbers(beliefs.deviation[0, own]),
        )
        for name, own in zip(layout.stations, parts, strict=True)
    ]
    unit = unit_of_beliefs(beliefs, layout)
    return UeBeliefs(quantity=beliefs.quantity, unit=unit, stations=stations)


def _run_figures(run: RunHistory) -> dict[str, Any]:
    """They are named as in the status, but are means over the whole run."""
    layout, trace = run.layout, run.history.whole
    sums = trace.sums[:, : trace.points, : len(layout.ues)].astype(float)
    by_point, by_ue, total = sums.sum(axis=2), sums.sum(axis=1), sums.sum(axis=(1, 2))[:, None]
    throughputs = ratio(by_ue[fields.DELIVERED], by_ue[fields.COUNTED])
    needs = [run.targets.get(ue) or layout.default_need for ue in layout.ues]
    columns = {
        "id": layout.ues,
        "target": [run.targets.get(ue) for ue in layout.ues],
        "throughput": json_numbers(throughputs),
        "need_share": json_numbers(throughputs / np.array(needs)),
        "ack_share": json_numbers(ratio(by_ue[fields.ACKS], by_ue[fields.SENT])),
        "sent_rate": json_numbers(ratio(by_ue[fields.OFFERED], by_ue[fields.SENT])),
        "handovers": by_ue[fields.HANDOVERS].astype(int).tolist(),
    }
    return {
        "run": run.info,
        "slot": run.history.last_slot,
        "unit": layout.unit,
        "target": layout.target,
        "throughput": json_numbers(ratio(total[fields.DELIVERED], total[fields.COUNTED]))[0],
        "stations": [{"id": s.id, "beams": s.beams} for s in layout.network.stations],
        "ues": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ],
        "whole": {
            "first": trace.first,
            "width": trace.width,
            "throughput": json_numbers(ratio(by_point[fields.DELIVERED], by_point[fields.COUNTED])),
            "target": [layout.target] * trace.points,
        },
    }


def add_view_routes(app: FastAPI, service: Service) -> None:
    ledger = service.ledger

    def files() -> dict[int, Path]:
        return ended_runs(service.store.folder) if service.store else {}

    def read(number: int) -> RunHistory:
        if number not in (paths := files()):
            kept = f"these have ended: {listing([*map(str, paths)])}" if paths else "none is kept"
            why = f"run {number} is not the present one, and of runs made with --record, {kept}"
            raise ApiError(404, "unknown_run", why)
        try:
            return read_ended_run(paths[number])
        except (OSError, StorageError) as error:
            raise ApiError(404, "unknown_run", f"run {number} cannot be read: {error}") from error

    async def look_at(number: int | None, step: Callable[[RunHistory, bool], T]) -> T:
        """The step is told whether the run is the present one."""

        def present() -> T | None:
            _ = ledger.layout  # It refuses if there is no network.
            is_asked = number in (None, ledger.state.run.run)
            return step(RunHistory.of(ledger.state), True) if is_asked else None

        if (found := await service.look(present)) is not None:
            return found
        return await asyncio.to_thread(lambda: step(read(number or 0), False))

    async def view(ue: str, number: int | None, with_status: bool) -> Response:
        def make(run: RunHistory, is_present: bool) -> UeView:
            if (index := run.layout.ue_index.get(ue)) is None:
                raise run.layout.unknown("ue", ue)
            beliefs = ledger.driver.beliefs_of(slice(index, index + 1)) if is_present else None
            return UeView(
                id=ue,
                run=run.info.run,
                unit=run.layout.unit,
                status=summarise(ledger).ues[index] if is_present and with_status else None,
                recent=run.history.of(run.history.recent, index, run.layout),
                whole=run.history.of(run.history.whole, index, run.layout),
                beliefs=_by_station(beliefs, run.layout) if beliefs else None,
            )

        return json_response(await look_at(number, make))

    @app.get("/status/ue", response_model=UeView)
    async def ue_view(id: Id, run: _Run = None) -> Response:
        """Read one UE's history, what the policy believes of its beams, and why it does badly."""
        return await view(id, run, with_status=True)

    @app.get("/dashboard/ue", include_in_schema=False)
    async def ue_view_for_the_page(id: Id, run: _Run = None) -> Response:
        """The page has the status already, which is the costly part."""
        return await view(id, run, with_status=False)

    @app.get("/dashboard/run", include_in_schema=False)
    async def run_figures(run: _Run = None) -> Response:
        return json_response(await look_at(run, lambda its, _: _run_figures(its)))

    @app.get("/dashboard/runs", include_in_schema=False)
    async def runs() -> Response:
        def readable() -> list[RunInfo]:
            infos = []
            for path in files().values():
                with suppress(OSError, StorageError):  # Asking for that run gives the cause.
                    infos.append(info_in(path))
            return infos

        return json_response(await asyncio.to_thread(readable))
