"""Keeps the MCS within the stack's table. The stack neither names its table nor checks."""

import math

from bs_emulator.radios.edgeric.wire import Mac
from shared.errors import InputError, RadioError, suggestion
from shared.messages import Assignment
from shared.rates import RATE_TABLES
from shared.sparing_log import log

_TABLES = {name: rates for name, rates in RATE_TABLES.items() if name.startswith("nr-")}
_HIGHEST_IN_ALL = min(map(len, _TABLES.values())) - 1
# TS 38.214 counts at most 156 symbols in a block. Sizes are rounded, small ones coarsely.
_MOST_SYMBOLS, _LEAST_BYTES_TO_JUDGE = 162, 100


class McsTable:
    """Without a name it is the network's, as far as the sizes of the stack's grants allow."""

    def __init__(self, name: str | None) -> None:
        if name is not None and name not in _TABLES:
            raise InputError(f"mcs_table is {name!r}; {suggestion(name, _TABLES)}")
        self._named = name
        self._possible = {key: rates for key, rates in _TABLES.items() if name in (None, key)}
        self._most_symbols = dict.fromkeys(_TABLES, 0.0)  # in a block, if the table were that one
        self._warned = False

    def has(self, mcs: int) -> bool:
        return all(mcs < len(rates) for rates in self._possible.values())

    def see(self, grant: Mac) -> None:
        if grant.blocks and grant.granted >= _LEAST_BYTES_TO_JUDGE:
            for name, rates in _TABLES.items():
                if grant.mcs < len(rates):
                    symbols = 8 * grant.granted / grant.blocks / rates[grant.mcs]
                    self._most_symbols[name] = max(self._most_symbols[name], symbols)

    def mcs_for(self, row: Assignment) -> int:
        index = row.rate_index
        fitting = {
            name: rates
            for name, rates in _TABLES.items()
            if self._named in (None, name)
            and index < len(rates)
            and math.isclose(rates[index], row.rate, abs_tol=0.006)
        }
        if not fitting:
            raise RadioError(
                f"the network's rate {index} is {row.rate:g}, which is not MCS {index} of "
                f"{self._named or 'any NR table'}; set its rates to the stack's table: "
                + " or ".join([self._named] if self._named else _TABLES)
            )
        self._possible = {n: r for n, r in fitting.items() if n in self._possible} or fitting
        if self._named:
            return index
        symbols = min(self._most_symbols[name] for name in self._possible)
        if symbols > _MOST_SYMBOLS and not self._warned:
            self._warned = True
            log.warning(
                "the stack's grants are too large for one layer of %s; set the network's rates to "
                "the stack's table, or if they are, say so with --radio-option mcs_table=…",
                " or ".join(self._possible),
            )
        return index if 0 < symbols <= _MOST_SYMBOLS else min(index, _HIGHEST_IN_ALL)
