"""Reads reports' levels: a CQI as an SNR, and a code such as 255 or −32768 as "unknown"."""

import numpy as np

from controller.records import CQI, Array
from shared.rates import cqi_levels_db
from shared.sparing_log import SparingLog

# Each is by a report's quantity. The range is wide, since levels may have any fixed offset.
_LOWEST_DB, _BEYOND_DB = -200, np.array([0, 250, 99, 16])
# A level from here up is believed only if the UE's others lead up to it.
_UNUSUAL_DB, _GAP_DB = np.array([0, 100, 0, 16]), 40
_faults = SparingLog()


def levels_db(reports: Array, rates: tuple[float, ...]) -> Array:
    """Returns the levels of REPORT [row], with each CQI as the SNR that it stands for."""
    levels: Array = reports["level_db"].astype(float)
    if (is_cqi := reports["quantity"] == CQI).any():
        levels[is_cqi] = np.take(cqi_levels_db(rates) or [], levels[is_cqi].astype(np.int64))
    return levels


def believable(reports: Array) -> Array:
    """Returns those of REPORT [row] that a receiver could have measured, and logs the others."""
    ues, level_db, quantity = reports["ue"], reports["level_db"], reports["quantity"]
    kept = (level_db >= _LOWEST_DB) & (level_db < _BEYOND_DB[quantity])
    unusual = kept & (level_db >= _UNUSUAL_DB[quantity])
    for ue in np.unique(ues[unusual]).tolist():
        own = kept & (ues == ue) & (quantity != CQI)  # An index is no level.
        high, low = own & unusual, own & ~unusual
        if low.any() and level_db[high].min() > level_db[low].max() + _GAP_DB:
            kept &= ~high
    if not kept.all():
        _faults.warning(
            "level", f"ignored a level of {level_db[~kept][0]:g}, which no receiver reports"
        )
    return reports.compress(kept)
