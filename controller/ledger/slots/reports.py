"""Checks measurements on their way in, and finds each UE's strongest for the status."""

import numpy as np

from controller.ledger.layout import Layout
from controller.ledger.slots.results import AnyFeedback
from controller.levels import believable
from controller.records import REPORT, RSRP, SNR, UNMEASURED, Array, Report
from shared.errors import ApiError
from shared.messages import Measurement
from shared.status import Strongest

LEVEL_FIELDS = {SNR: "snr_db", RSRP: "rsrp_dbm"}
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


def new_reports(layout: Layout, known: Array, feedback: AnyFeedback) -> Array:
    """Returns REPORT [row]: the believable ones of a later slot than their beam's last, `known`."""
    reports: dict[tuple[int, int], Report] = {}
    for index, given in enumerate(feedback.measurements):
        place = f"measurements.{index}"
        if (ue := layout.ue_index.get(given.ue)) is None:
            raise layout.unknown("ue", given.ue, f"{place}.ue")
        station = _station_of(layout, feedback.station, given, place)
        beam = layout.beam_at(station, given.beam, f"{place}.beam")
        kind = SNR if given.rsrp_dbm is None else RSRP
        level_db = getattr(given, LEVEL_FIELDS[kind])
        reports[ue, beam] = Report(ue, beam, feedback.slot, level_db, kind)
    with np.errstate(over="ignore"):
        rows = believable(np.array([*reports.values()], REPORT))
    return rows.compress(known["slot"][rows["ue"], rows["beam"]] < feedback.slot)


def level_of(measured: np.void) -> dict[str, float]:
    return {LEVEL_FIELDS[int(measured["kind"])]: round(float(measured["level_db"]), 3)}


def strongest(layout: Layout, measured: Array) -> Strongest | None:
    """Takes one UE's MEASURED [beam]."""
    newest = measured[measured["slot"].argmax()]
    if newest["kind"] == UNMEASURED:
        return None
    latest = np.maximum.reduceat(measured["slot"], layout.first_beam[:-1])
    current = measured["slot"] == np.repeat(latest, layout.problem.beams)
    current &= measured["slot"] >= newest["slot"] - _COMPARABLE_SLOTS
    current &= measured["kind"] == newest["kind"]
    best = int(np.where(current, measured["level_db"], -np.inf).argmax())
    station, beam = layout.local(best)
    slot = int(measured[best]["slot"])
    return Strongest(station=station, beam=beam, slot=slot, **level_of(measured[best]))
