"""Serves the live page, and the data that it draws."""

import asyncio
import base64
import time
from importlib.resources import files
from pathlib import Path
from typing import TypedDict

import numpy as np
from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

from controller.ledger.layout import Layout
from controller.ledger.rules import Ledger
from controller.ledger.statistics.tally import Timeline
from controller.ledger.status import summarise
from controller.records import Beliefs
from controller.web.service import Service
from controller.web.views import unit_of_beliefs
from shared.bodies import encode
from shared.rates import thresholds_db
from shared.status import Status

_STATIC = Path(__file__).parent / "static"
_MAP_UES, _MAP_COLUMNS = 100, 1024
_HEADROOM_DB = 10  # The map's colours reach so far beyond the SNRs that the rates need.
# However many pages are open, their data is made at most so often, and in so much of the time.
_REFRESH_S, _MOST_TIME_SHARE = 0.5, 0.02
_PAGE_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'"
)


class _History(TypedDict):
    first: int
    width: int
    throughput: list[float | None]
    target: list[float | None]
    phases: list[dict[str, int]]


class _BeliefMap(TypedDict):
    quantity: str
    unit: str
    rows: int
    step: int  # beams in a column
    low: float
    high: float
    cells: str  # a byte for each: 0 for no belief, else 1 for `low` up to 255 for `high`


class _PageData(TypedDict):
    status: Status
    recent: _History
    whole: _History
    beams: list[int]  # by station
    map: _BeliefMap | None


def _history(timeline: Timeline, reported_slot: int) -> _History:
    # Of slots still in flight only the unserved UEs are known, which would read as a collapse.
    buckets = timeline.buckets[: max(0, (reported_slot - timeline.first) // timeline.width + 1)]
    return {
        "first": timeline.first,
        "width": timeline.width,
        "throughput": [b.delivered / b.known if b.known else None for b in buckets],
        "target": [b.target for b in buckets],
        "phases": [b.phases.copy() for b in buckets],
    }


def _belief_map(beliefs: Beliefs, layout: Layout) -> _BeliefMap:
    values = np.where(np.isfinite(beliefs.mean), beliefs.mean, np.nan)
    low, high = 0.0, float(max(layout.rates))
    if beliefs.quantity == "snr":
        needed_db = thresholds_db(layout.problem.rates)
        low, high = min(needed_db) - _HEADROOM_DB, max(needed_db) + _HEADROOM_DB
    elif beliefs.quantity == "score":
        high = float(np.nanmax(values, initial=0)) or high
    step = -(-values.shape[1] // _MAP_COLUMNS)
    values = np.fmax.reduceat(values, np.arange(0, values.shape[1], step), axis=1)
    cells = np.nan_to_num(1 + 254 * ((values - low) / (high - low)).clip(0, 1)).astype(np.uint8)
    return {
        "quantity": beliefs.quantity,
        "unit": unit_of_beliefs(beliefs, layout),
        "rows": len(cells),
        "step": step,
        "low": low,
        "high": high,
        "cells": base64.b64encode(cells.tobytes()).decode(),
    }


def _page_data(ledger: Ledger, awaited: str | None) -> _PageData:
    state = ledger.state
    ues = min(_MAP_UES, len(state.layout.ues)) if state.configured else 0
    beliefs = ledger.driver.beliefs_of(slice(ues)) if ues else None
    return {
        "status": summarise(ledger, awaited),
        "recent": _history(state.tally.recent, state.reported_slot),
        "whole": _history(state.tally.whole, state.reported_slot),
        "beams": state.layout.problem.beams if state.configured else [],
        "map": _belief_map(beliefs, state.layout) if beliefs else None,
    }


def add_dashboard_routes(app: FastAPI, service: Service) -> None:
    one_at_a_time, due_at, cached = asyncio.Lock(), 0.0, b""

    def look(awaited: str | None) -> tuple[bytes, float]:
        started = time.thread_time()
        return encode(_page_data(service.ledger, awaited)), time.thread_time() - started

    @app.get("/dashboard/data", include_in_schema=False)
    async def data() -> Response:
        nonlocal due_at, cached
        awaited = await service.startup.waiting_for()
        async with one_at_a_time:
            if time.monotonic() >= due_at:
                cached, cost_s = await service.look(lambda: look(awaited), during_start=True)
                due_at = time.monotonic() + max(_REFRESH_S, cost_s / _MOST_TIME_SHARE)
        return Response(cached, media_type="application/json")

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(
            _STATIC / "index.html", headers={"Content-Security-Policy": _PAGE_POLICY}
        )

    @app.get("/vendor/plotly.js", include_in_schema=False)
    async def charts() -> Response:
        path = files("plotly") / "package_data" / "plotly.min.js"
        return FileResponse(str(path), headers={"Cache-Control": "max-age=86400"})

    app.mount("/static", StaticFiles(directory=_STATIC))
