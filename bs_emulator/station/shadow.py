"""Adds up what a radio saw another controller do, for shadow mode."""

from bs_emulator.radios import Report, added, counts_of
from shared.bodies import ResultBody
from shared.sparing_log import SparingLog


class Sightings:
    """Such a report names its whole arm, so even a late one counts for the present slot."""

    def __init__(self) -> None:
        self._totals: dict[tuple[str, int, int], Report] = {}  # by UE, beam and rate index
        self._faults = SparingLog()

    def add(self, reports: list[Report]) -> None:
        for report in (report for report in reports if any(counts_of(report))):
            if report.beam is None or report.rate_index is None:
                cure = "in shadow mode, every Report needs its beam and rate_index"
                self._faults.warning("arm", f"dropped a result for {report.ue!r}: {cure}")
            else:
                arm = report.ue, report.beam, report.rate_index
                self._totals[arm] = added(report, self._totals.get(arm, Report("", "not_sent")))

    def take(self) -> list[ResultBody]:
        totals, self._totals = self._totals, {}
        return [ResultBody(a[0], None, a[1], a[2], *counts_of(its)) for a, its in totals.items()]
