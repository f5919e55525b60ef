"""The standards' rate tables, by name."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from shared.errors import suggestion

_ORDERS = {"qpsk": 2, "qam16": 4, "qam64": 6, "qam256": 8}


def _spectral_efficiencies(**code_rates: tuple[float, ...]) -> tuple[float, ...]:
    """Returns modulation order × code rate ÷ 1024, rounded half up to four places, as 3GPP does."""
    bits = (_ORDERS[name] * rate for name, rates in code_rates.items() for rate in rates)
    return tuple(int(each * 10_000 / 1024 + 0.5) / 10_000 for each in bits)


# The NR ones are 3GPP TS 38.214, tables 5.1.3.1-1 to -3, in bit/symbol: a rate's index is its MCS.
RATE_TABLES: dict[str, tuple[float, ...]] = {
    "nr-64qam": _spectral_efficiencies(
        qpsk=(120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        qam16=(340, 378, 434, 490, 553, 616, 658),
        qam64=(438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    ),
    "nr-256qam": _spectral_efficiencies(
        qpsk=(120, 193, 308, 449, 602),
        qam16=(378, 434, 490, 553, 616, 658),
        qam64=(466, 517, 567, 616, 666, 719, 772, 822, 873),
        qam256=(682.5, 711, 754, 797, 841, 885, 916.5, 948),
    ),
    "nr-low-se": _spectral_efficiencies(
        qpsk=(30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        qam16=(340, 378, 434, 490, 553, 616),
        qam64=(438, 466, 517, 567, 616, 666, 719, 772),
    ),
    # IEEE 802.11ad's single-carrier MCS 1 to 12, in Mbit/s: a rate's index is its MCS − 1.
    "dmg-sc": (385, 770, 962.5, 1155, 1251.25, 1540, 1925, 2310, 2502.5, 3080, 3850, 4620),
}
# What CQI 1 to 15 stand for beside each of those: TS 38.214, tables 5.2.2.1-2 to -4.
_CQI_TABLES = {
    "nr-64qam": _spectral_efficiencies(
        qpsk=(78, 120, 193, 308, 449, 602),
        qam16=(378, 490, 616),
        qam64=(466, 567, 666, 772, 873, 948),
    ),
    "nr-256qam": _spectral_efficiencies(
        qpsk=(78, 193, 449),
        qam16=(378, 490, 616),
        qam64=(466, 567, 666, 772, 873),
        qam256=(711, 797, 885, 948),
    ),
    "nr-low-se": _spectral_efficiencies(
        qpsk=(30, 50, 78, 120, 193, 308, 449, 602),
        qam16=(378, 490, 616),
        qam64=(466, 567, 666, 772),
    ),
}
# How far above its threshold a rate loses 10% of its blocks, on an error curve 1 dB wide.
MARGIN_AT_10_PERCENT_DB = 1.3
NEEDS_NR_RATES = "a cqi needs the rates of an NR table; with these, give snr_db"
# A level outside these is on some other scale than an SNR in dB, as an RSRP is.
PLAUSIBLE_SNR_DB = (-15.0, 70.0)
# 1,760 million symbols a second, of which 448 in 512 carry data.
_DMG_DATA_MBAUD = 1540
_MOST_BITS = 16  # A larger rate is not in bit/symbol.
# The SNR at which half of nr-64qam's blocks fail. MCS 3 to 28 are fitted to the BLER tables of
# NVIDIA's Sionna (Apache-2.0), and 0 to 2 are extrapolated from them.
_NR_HALF_DB = (
    -6.2, -5.0, -4.0, -2.91, -1.96, -0.67, 0.15, 1.25, 2.05, 3.11,
    3.22, 3.87, 4.91, 5.73, 6.7, 7.75, 8.35, 8.69, 9.39, 10.32,
    11.43, 12.24, 13.33, 14.14, 15.21, 16.09, 17.28, 18.02, 19.03,
)  # fmt: skip
_NR_CURVE = sorted(zip(RATE_TABLES["nr-64qam"], _NR_HALF_DB, strict=True))


def listed(rates: Any) -> Any:
    """Returns a table's name as its rates. Anything else is left for its own check."""
    if not isinstance(rates, str):
        return rates
    if (table := RATE_TABLES.get(rates.strip().lower())) is None:
        advice = suggestion(rates, RATE_TABLES)
        raise ValueError(f"{rates[:40]!r} is neither a list nor a rate table; {advice}")
    return list(table)


def bits_per_symbol(rate: float, index: int) -> float:
    """Returns the rate itself, unless it is that entry of dmg-sc."""
    is_dmg = RATE_TABLES["dmg-sc"][index : index + 1] == (rate,)
    return rate / _DMG_DATA_MBAUD if is_dmg else rate


def unit_of(rates: Sequence[float]) -> str:
    """Returns the unit that those rates are likely to be in."""
    if tuple(rates) == RATE_TABLES["dmg-sc"][: len(rates)]:
        return "Mbit/s"
    return "bit/symbol" if max(rates) <= _MOST_BITS else "rate units"


def _shannon_db(bits: float) -> float:
    return 10 * math.log10(math.expm1(min(bits, 300) * math.log(2)))


@lru_cache(maxsize=1024)
def snr_at_half_db(bits: float) -> float:
    """Returns where half the blocks of so many bit/symbol fail.

    A rate outside nr-64qam is given the gap to Shannon's bound of that table's nearest rates.
    """
    above = min(max(1, bisect_left(_NR_CURVE, (bits, -math.inf))), len(_NR_CURVE) - 1)
    (low, low_db), (high, high_db) = _NR_CURVE[above - 1 : above + 1]
    part = min(1, max(0, (bits - low) / (high - low)))
    gap_db = (1 - part) * (low_db - _shannon_db(low)) + part * (high_db - _shannon_db(high))
    return _shannon_db(bits) + gap_db


def thresholds_db(rates: Sequence[float]) -> list[float]:
    """Returns what a policy may assume of each rate: its `snr_at_half_db`."""
    bits = list(rates)
    if tuple(rates) == RATE_TABLES["dmg-sc"]:
        bits = [bits_per_symbol(rate, index) for index, rate in enumerate(rates)]
    # Rates too large to be bit/symbol are in some other unit; only their ratios are used.
    scale = 1 if max(bits) <= _MOST_BITS else 12 / max(bits)
    return [snr_at_half_db(scale * rate) for rate in bits]


@lru_cache(maxsize=8)
def cqi_levels_db(rates: tuple[float, ...]) -> list[float] | None:
    """Returns the SNR that each CQI stands for, from 0 on, or None if the rates are not NR's.

    A UE reports the highest CQI at which it would lose 10% of its blocks at most. The SNR lies
    anywhere in the 2 dB from there up to the next CQI.
    """
    for name, efficiencies in _CQI_TABLES.items():
        table = RATE_TABLES[name][: max(2, len(rates))]  # A network may leave out the top MCSs.
        if len(rates) == len(table) and all(
            abs(a - b) < 0.006 for a, b in zip(rates, table, strict=True)
        ):
            levels = [snr_at_half_db(bits) + MARGIN_AT_10_PERCENT_DB + 1 for bits in efficiencies]
            return [levels[0] - 2, *levels]
    return None
