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
from controller.ledger.state import ControllerState
from controller.ledger.statistics.recent import beams_by_ue
from controller.ledger.statistics.tally import Timeline
from controller.ledger.status import summarise
from controller.records import Array
from controller.web.service import Service
from controller.web.wire import json_response
from shared.status import Status

_STATIC = Path(__file__).parent / "static"
_MAP_UES, _MAP_COLUMNS = 200, 1024
_TRAIL_SLOTS, _TRAIL_STEP = 1000, 10
# However many pages are open, the controller does this work once in so long.
_REFRESH_S = 0.5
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


class _BeamMap(TypedDict):
    rows: int
    step: int
    top_rate: float
    first_beam: list[int]
    cells: str


class _Trail(TypedDict):
    slot: int
    beams: list[int]  # by UE; negative if it was not served


class _PageData(TypedDict):
    status: Status
    recent: _History
    whole: _History
    map: _BeamMap | None
    trail: list[_Trail]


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


def _beam_map(layout: Layout, counts: Array) -> _BeamMap:
    """Gives a byte per (UE, beam): 0 if untried, else 1..255 for the best rate × ACK share."""
    best: Array = np.zeros(counts[:_MAP_UES].shape[:2], np.float32)
    for index, rate in enumerate(layout.rates):
        nacks, acks = counts[:_MAP_UES, :, index].astype(np.float32).transpose(2, 0, 1)
        # The extra play keeps one lucky ACK from outshining a proven beam.
        level = 1 + 254 * rate / max(layout.rates) * acks / (acks + nacks + 1)
        np.maximum(best, level * (acks + nacks > 0), out=best)
    step = -(-best.shape[1] // _MAP_COLUMNS)
    if step > 1:
        best = np.maximum.reduceat(best, np.arange(0, best.shape[1], step), axis=1)
    return {
        "rows": len(best),
        "step": step,
        "top_rate": max(layout.rates),
        "first_beam": layout.first_beam,
        "cells": base64.b64encode(best.astype(np.uint8).tobytes()).decode(),
    }


def _trail(state: ControllerState) -> list[_Trail]:
    """Returns the beams of some recent slots, by UE, since the network last changed."""
    first = max(state.tally.changed_slot, state.slot - _TRAIL_SLOTS) // _TRAIL_STEP + 1
    slots = range(first * _TRAIL_STEP, state.slot + 1, _TRAIL_STEP)
    records = [state.records[slot] for slot in slots if slot in state.records]
    beams = beams_by_ue(records, len(state.layout.ues) if records else 0)[:, :_MAP_UES].tolist()
    return [{"slot": r.slot, "beams": own} for r, own in zip(records, beams, strict=True)]


def add_dashboard_routes(app: FastAPI, service: Service) -> None:
    ledger, one_at_a_time = service.ledger, asyncio.Lock()
    made_at, cached = -_REFRESH_S, b""

    def look(awaited: str | None) -> tuple[_PageData, tuple[Layout, Array] | None]:
        state = ledger.state
        data: _PageData = {
            "status": summarise(ledger, awaited),
            "recent": _history(state.tally.recent, state.reported_slot),
            "whole": _history(state.tally.whole, state.reported_slot),
            "map": None,
            "trail": _trail(state),
        }
        if not state.configured:
            return data, None
        return data, (state.layout, state.totals().counts[: len(state.layout.ues)])

    @app.get("/dashboard/data", include_in_schema=False)
    async def data() -> Response:
        nonlocal made_at, cached
        awaited = await service.startup.waiting_for()
        async with one_at_a_time:
            if time.monotonic() - made_at >= _REFRESH_S:
                content, learned = await service.look(lambda: look(awaited), during_start=True)
                # The counts may move on meanwhile, which a picture does not mind.
                content["map"] = await asyncio.to_thread(_beam_map, *learned) if learned else None
                made_at, cached = time.monotonic(), bytes(json_response(content).body)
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
