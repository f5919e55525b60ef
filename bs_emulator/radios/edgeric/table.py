"""Keeps the MCS within the stack's table. The stack neither names its table nor checks."""

import math

from bs_emulator.radios.edgeric.wire import Mac
from shared.errors import InputError, RadioError, suggestion
from shared.messages import Assignment
from shared.rates import RATE_TABLES
from shared.sparing_log import log

_TABLES = {name: rates for name, rates in RATE_TABLES.items() if name.startswith("nr-")}
_SHORTEST = min(_TABLES, key=lambda name: len(_TABLES[name]))
_HIGHEST_IN_ALL = len(_TABLES[_SHORTEST]) - 1
# Sizes are rounded, small ones coarsely. So two are alike within 7%, and unlike beyond 15%.
_LEAST_BYTES_TO_JUDGE, _ALIKE, _UNLIKE = 100, 1.07, 1.15


class McsTable:
    """Without a name it is the network's, as far as the stack's grants bear that out.

    A resource block holds a number of symbols that we do not know, so one MCS's size fits any
    table. But only the right table gives the same number for two MCSs.
    """

    def __init__(self, name: str | None) -> None:
        if name is not None and name not in _TABLES:
            raise InputError(f"mcs_table is {name!r}; {suggestion(name, _TABLES)}")
        self._named = name
        self._possible = {key: rates for key, rates in _TABLES.items() if name in (None, key)}
        self._most_bytes: dict[int, float] = {}  # in a resource block, by MCS
        self._is_judged = self._warned = False
        self.highest = len(_TABLES[name]) - 1 if name else _HIGHEST_IN_ALL

    def has(self, mcs: int) -> bool:
        return all(mcs < len(rates) for rates in self._possible.values())

    def see(self, grant: Mac) -> None:
        if grant.blocks and grant.granted >= _LEAST_BYTES_TO_JUDGE and self.has(grant.mcs):
            size = grant.granted / grant.blocks
            if size > self._most_bytes.get(grant.mcs, 0):
                self._most_bytes[grant.mcs], self._is_judged = size, False

    def _fits_better(self, name: str, rival: str) -> bool:
        """Says whether some of the fullest grants are alike by that table, and not by its rival."""
        sizes = {mcs: n for mcs, n in self._most_bytes.items() if mcs <= _HIGHEST_IN_ALL}
        symbols = {mcs: size / _TABLES[name][mcs] for mcs, size in sizes.items()}
        fullest = [mcs for mcs in symbols if symbols[mcs] * _ALIKE >= max(symbols.values())]
        by_rival = [sizes[mcs] / _TABLES[rival][mcs] for mcs in fullest]
        return bool(fullest) and max(by_rival) > _UNLIKE * min(by_rival)

    def _is_likelier(self, name: str, rival: str) -> bool:
        return self._fits_better(name, rival) and not self._fits_better(rival, name)

    def _judge(self) -> None:
        """A grant beyond the shortest table, which we have not asked for, also rules that out."""
        ours, self._is_judged = [*self._possible], True
        longer = max(self._most_bytes, default=0) > _HIGHEST_IN_ALL
        longer = longer or all(self._is_likelier(name, _SHORTEST) for name in ours)
        self.highest = _HIGHEST_IN_ALL + (longer and _SHORTEST not in ours)
        for rival in () if self._warned else _TABLES:
            if all(self._is_likelier(rival, name) for name in ours):
                self._warned = True
                log.warning(
                    f"the stack's grants fit {rival} better than {' or '.join(ours)}; set the "
                    "network's rates to the stack's table, or if they are, say so with "
                    "--radio-option mcs_table=…"
                )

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
        before = self._possible
        self._possible = {n: r for n, r in fitting.items() if n in before} or fitting
        if not (self._named or (self._is_judged and before == self._possible)):
            self._judge()
        return min(index, self.highest)
