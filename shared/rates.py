"""The standards' rate tables, by name."""

from collections.abc import Sequence
from typing import Any

from shared.errors import suggestion


def _spectral_efficiencies(code_rates: dict[int, Sequence[float]]) -> tuple[float, ...]:
    """Modulation order × code rate ÷ 1024, rounded half up to four places as the standard does."""
    return tuple(
        int(order * rate * 10_000 / 1024 + 0.5) / 10_000
        for order, rates in code_rates.items()
        for rate in rates
    )


# The NR ones are 3GPP TS 38.214, tables 5.1.3.1-1 to -3, in bit/symbol: a rate's index is its MCS.
RATE_TABLES: dict[str, tuple[float, ...]] = {
    "nr-64qam": _spectral_efficiencies(
        {
            2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
            4: (340, 378, 434, 490, 553, 616, 658),
            6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
        }
    ),
    "nr-256qam": _spectral_efficiencies(
        {
            2: (120, 193, 308, 449, 602),
            4: (378, 434, 490, 553, 616, 658),
            6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
            8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
        }
    ),
    "nr-low-se": _spectral_efficiencies(
        {
            2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
            4: (340, 378, 434, 490, 553, 616),
            6: (438, 466, 517, 567, 616, 666, 719, 772),
        }
    ),
    # IEEE 802.11ad's single-carrier MCS 1 to 12, in Mbit/s: a rate's index is its MCS − 1.
    "dmg-sc": (385, 770, 962.5, 1155, 1251.25, 1540, 1925, 2310, 2502.5, 3080, 3850, 4620),
}
# 1,760 million symbols a second, of which 448 in 512 carry data.
_DMG_DATA_MBAUD = 1540


def listed(rates: Any) -> Any:
    """A table's name as its rates. Anything else is left for its own check."""
    if not isinstance(rates, str):
        return rates
    if (table := RATE_TABLES.get(rates.strip().lower())) is None:
        advice = suggestion(rates, RATE_TABLES)
        raise ValueError(f"{rates[:40]!r} is neither a list nor a rate table; {advice}")
    return list(table)


def bits_per_symbol(rate: float, index: int) -> float:
    """The rate itself, unless it is that entry of dmg-sc."""
    is_dmg = RATE_TABLES["dmg-sc"][index : index + 1] == (rate,)
    return rate / _DMG_DATA_MBAUD if is_dmg else rate
