"""Checks measurements on their way in, and finds each UE's strongest and latest for the status."""

from typing import Any

import numpy as np

from controller.ledger.layout import Layout
from controller.ledger.slots.results import AnyFeedback
from controller.levels import believable
from controller.records import CQI, KINDS, REPORT, RSRP, SERVING, SNR, UNMEASURED, Array, Report
from controller.state_arrays import Totals
from shared.errors import ApiError
from shared.messages import Measurement
from shared.rates import NEEDS_NR_RATES, cqi_levels_db
from shared.status import Reading, ServingReading

LEVEL_FIELDS = {SNR: "snr_db", RSRP: "rsrp_dbm", CQI: "cqi"}
# Stations sweep at different times, so their latest reports are compared if this close.
_COMPARABLE_SLOTS = 200


def _station_of(layout: Layout, sender: str | None, given: Measurement, place: str) -> int:
    name = given.station or sender
    if name is None and len(layout.stations) == 1:
        return 0
    if name is None:
        cure = "name the station whose beam this is, here or for the whole feedback"
        raise ApiError(422, "wrong_station", f"{place}.station: {cure}")
    if name not in layout.station_index:
        raise layout.unknown("station", name, f"{place}.station")
    if sender not in (None, name):
        cure = f"{sender} reports only its own beams; leave this field out"
        raise ApiError(422, "wrong_station", f"{place}.station: {cure}")
    return layout.station_index[name]


def new_reports(layout: Layout, known: Totals, feedback: AnyFeedback) -> Array:
    """Returns REPORT [row]: the believable ones of a later slot than their beam's last."""
    reports: dict[tuple[int, int, bool], Report] = {}
    for index, given in enumerate(feedback.measurements):
        place = f"measurements.{index}"
        if (ue := layout.ue_index.get(given.ue)) is None:
            raise layout.unknown("ue", given.ue, f"{place}.ue")
        station = _station_of(layout, feedback.station, given, place)
        beam = layout.beam_at(station, given.beam, f"{place}.beam")
        quantity = CQI if given.cqi is not None else SNR if given.rsrp_dbm is None else RSRP
        if quantity == CQI and not cqi_levels_db(tuple(layout.rates)):
            raise ApiError(422, "no_cqi_table", f"{place}.cqi: {NEEDS_NR_RATES}")
        slot, kind = min(given.slot or feedback.slot, feedback.slot), KINDS[given.kind]
        level = getattr(given, LEVEL_FIELDS[quantity])
        reports[ue, beam, kind == SERVING] = Report(ue, beam, slot, level, quantity, kind)
    with np.errstate(over="ignore"):
        rows = believable(np.array([*reports.values()], REPORT))
    return rows.compress(known.last_reported(rows) < rows["slot"])


def fields_of(layout: Layout, measured: Array, beam: int) -> dict[str, Any]:
    """Takes one UE's MEASURED [beam], and returns that beam's as the fields of a `Reading`."""
    (station, own_beam), (slot, level, quantity, _) = layout.local(beam), measured[beam].item()
    return {
        "station": station,
        "beam": own_beam,
        "slot": slot,
        LEVEL_FIELDS[quantity]: round(level, None if quantity == CQI else 3),
    }


def latest(layout: Layout, serving: Array) -> ServingReading | None:
    """Takes one UE's MEASURED [beam]."""
    if serving[beam := int(serving["slot"].argmax())]["quantity"] == UNMEASURED:
        return None
    return ServingReading(**fields_of(layout, serving, beam))


def current_levels_db(layout: Layout, measured: Array) -> Array:
    """Takes the same. Returns the levels in each station's latest report, and −∞ for the rest."""
    newest = measured[measured["slot"].argmax()]
    last = np.maximum.reduceat(measured["slot"], layout.first_beam[:-1])
    current = measured["slot"] == np.repeat(last, layout.problem.beams)
    current &= measured["slot"] >= max(1, newest["slot"] - _COMPARABLE_SLOTS)
    current &= measured["quantity"] == newest["quantity"]
    return np.where(current, measured["level_db"], -np.inf)


def strongest(layout: Layout, measured: Array) -> Reading | None:
    """Takes the same."""
    best = int(current_levels_db(layout, measured).argmax())
    if measured[best]["quantity"] == UNMEASURED:
        return None
    return Reading(**fields_of(layout, measured, best))
