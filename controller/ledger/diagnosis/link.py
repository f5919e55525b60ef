"""Says why a UE gets little when it is sent to."""

import math

import numpy as np

from controller.ledger.diagnosis.evidence import Evidence
from controller.ledger.diagnosis.signs import sudden_fall
from controller.ledger.slots.reports import current_levels_db
from controller.ledger.statistics.history import EARNED, SENT
from controller.ledger.statistics.recent import FEWEST_SLOTS_TO_JUDGE, WINDOW_SLOTS
from controller.records import SNR, Array
from controller.state_arrays import throughput_by_counts
from shared.limits import FEEDBACK_WINDOW

Finding = tuple[str | None, str]  # a cause, and its sentence

_BLOCKAGE_DB = 6.0  # A smaller fall in a reported level may be fading or noise.
_ALIKE_DB = 3.0  # Two reports of one level may differ by so much.
_CLEARLY = 1.5  # One throughput is clearly above another by this factor.
_PROVEN_ACKS, _FEW_TRIES, _MANY_TRIES = 10, 5, 20
_MOST, _NEARLY_ALL = 0.5, 0.9


class PoorLink:
    """Each method that returns a finding tests one explanation."""

    def __init__(self, evidence: Evidence, ue: int, throughput: float, enough: float) -> None:
        self._evidence, self._layout, self._ue = evidence, evidence.layout, ue
        self._throughput, self._enough = throughput, enough
        self._counts, self._sent = evidence.totals.counts[ue], evidence.was_sent[:, ue]
        self._beams = evidence.tables.beams[:, ue]
        self._allowed = evidence.up & evidence.state.roster.masks(self._layout, np.array([ue]))[0]
        measured = evidence.totals.measured[ue]
        newest = measured[measured["slot"].argmax()]
        self._reported_slot, self._is_snr = int(newest["slot"]), newest["quantity"] == SNR
        self._levels_db = current_levels_db(self._layout, measured).astype(float)
        if self._reported_slot < evidence.state.slot - FEEDBACK_WINDOW:
            self._levels_db[:] = -np.inf
        self._best = int(np.where(self._allowed, self._levels_db, -np.inf).argmax())
        self._is_measured = self._allowed[self._best] and self._levels_db[self._best] > -np.inf

    def finding(self) -> Finding:
        changed = self._outage() or self._switched_interference() or self._blockage()
        return changed or self._heard_interference() or self._by_reports() or self._by_acks()

    def _name(self, beam: int) -> str:
        return "{} beam {}".format(*self._layout.local(beam))

    def _amount(self, throughput: float) -> str:
        return f"{throughput:,.2f} {self._layout.unit}"

    def _level(self, beam: int) -> str:
        return f"{self._levels_db[beam]:.0f} {'dB' if self._is_snr else 'dBm'}"

    def _carries(self, snr_db: float) -> float:
        """Returns about the throughput that an SNR allows."""
        needed_db, rates = self._evidence.ladder
        return float(np.interp(snr_db, [needed_db[0] - _BLOCKAGE_DB, *needed_db], [0, *rates]))

    def _promises_more(self, beam: int, slack_db: float = _ALIKE_DB) -> bool:
        """Says whether a beam's SNR, less that slack, allows clearly more than the link gives."""
        trace = self._evidence.history.recent
        lately = trace.strongest_db(self._ue)[-WINDOW_SLOTS // trace.width :]
        level_db = self._levels_db[beam]
        if len(lately := lately[lately == lately]):
            level_db = min(level_db, lately.mean())
        return self._carries(level_db - slack_db) > _CLEARLY * self._throughput

    def _loses_elsewhere(self, beams: Array) -> bool:
        """Takes bool [beam]. Says whether it does clearly better on those than on the whole."""
        link = self._evidence.tables.link[self._sent & beams[np.maximum(0, self._beams)], self._ue]
        return len(link) >= _FEW_TRIES and link.mean() > _CLEARLY * self._throughput

    def _may_be_interfered(self) -> bool:
        return self._layout.network.interference and any(self._evidence.is_shared[self._sent])

    def _outage(self) -> Finding | None:
        if self._evidence.up.all():
            return None
        earned = self._counts[..., 1] @ self._evidence.rates
        if not earned.any() or self._evidence.up[best := int(earned.argmax())]:
            return None
        station, _ = self._layout.local(best)
        return "no_beam", f"No beam in reach is good enough while its station, {station}, is down."

    def _switched_interference(self) -> Finding | None:
        tables, trace, ue = self._evidence.tables, self._evidence.history.recent, self._ue
        pasts = (
            (np.where(self._sent, tables.link[:, ue], np.nan), self._beams),
            (trace.mean(EARNED, SENT, ue), trace.beams(ue)),
        )
        for rivals, past in zip(self._evidence.rivals, pasts, strict=True):
            if (found := rivals.of(*past)) and found[1] > _CLEARLY * self._throughput:
                return "interfered", (
                    f"Interfered with: its link fails when {self._layout.ues[found[0]]} is sent "
                    f"to, and gives {self._amount(found[1])} otherwise."
                )
        return None

    def _heard_interference(self) -> Finding | None:
        """Works out its SINR from its own reports of the beams that others were sent on."""
        own, layout = int(np.bincount(self._beams[self._sent], minlength=1).argmax()), self._layout
        if not self._sent.any() or (own_db := self._levels_db[own]) == -np.inf:
            return None
        if self._loses_elsewhere(self._levels_db >= own_db - _ALIKE_DB):
            return None
        power = 10 ** ((self._levels_db - own_db) / 10)
        power[layout.problem.beams_of(layout.station_of[own]) if layout.shares_time else own] = 0
        heard = power * self._evidence.on_air[self._sent].mean(axis=0)
        # Fading costs a link something too, so unless beams are said to interfere it takes more.
        # An RSRP does not say what a link should give.
        is_declared = layout.network.interference
        slack_db = _ALIKE_DB if is_declared else _ALIKE_DB + _BLOCKAGE_DB
        if not (
            heard.any() and (self._promises_more(own, slack_db) if self._is_snr else is_declared)
        ):
            return None
        noise = 10 ** (-own_db / 10) if self._is_snr else 0
        alone = self._carries(own_db if self._is_snr else np.inf)
        sinr_db = -10 * math.log10(noise + heard.sum())
        at_most = self._carries(sinr_db + _ALIKE_DB)
        # A link that gives more than that SINR allows shows that the beams do not interfere.
        if not self._throughput <= at_most < alone:
            return None
        rival = int(heard.argmax())
        return "interfered", (
            f"Interfered with: it hears {self._name(rival)}, which serves another UE, at "
            f"{self._level(rival)}, and its own beam at {self._level(own)}."
        )

    def _blockage(self) -> Finding | None:
        whole, recent, ue = self._evidence.history.whole, self._evidence.history.recent, self._ue
        older = max(0, (recent.first - whole.first) // whole.width)

        def joined(early: Array, late: Array) -> Array:
            return np.append(early[:older], late)

        slots = joined(whole.first_slots + whole.width, recent.first_slots + recent.width)
        levels_db = joined(whole.strongest_db(ue), recent.strongest_db(ue))
        if self._is_measured and (fall := sudden_fall(levels_db, _BLOCKAGE_DB)):
            return "blocked", (
                f"Blocked: its strongest beam fell by {fall.before - fall.now:.0f} dB at once, "
                f"by slot {slots[fall.first_after] - 1:,}."
            )
        link = joined(whole.mean(EARNED, SENT, ue), recent.mean(EARNED, SENT, ue))
        if not (fall := sudden_fall(link, self._evidence.rates.min() / 2, least_share=_MOST)):
            return None
        beams = joined(whole.beams(ue), recent.beams(ue))[: fall.first_after]
        former = int(max(beams[beams >= 0][-3:], key=lambda beam: self._counts[beam, :, 1].sum()))
        if self._is_measured and self._reported_slot >= slots[fall.first_after]:
            # Its reports show no fall, so only one at another station than the best is left.
            is_elsewhere = self._layout.station_of[self._best] != self._layout.station_of[former]
            if not is_elsewhere or (self._is_snr and not self._promises_more(self._best)):
                return None
        if not (self._allowed[former] and self._has_failed(former, fall.before)):
            return None
        return "blocked", (
            f"Blocked, or it has moved: {self._name(former)} gave {self._amount(fall.before)} "
            f"until about slot {slots[fall.first_after - 1] - 1:,}, and now fails."
        )

    def _has_failed(self, beam: int, before: float) -> bool:
        """The policy may instead have left a beam that works, to explore or to make room."""
        if self._counts[beam, :, 1].sum() < _PROVEN_ACKS:
            return False
        rows, rates = self._evidence.results_of(self._ue), self._evidence.rates
        is_fair = rates[rows["rate"]] <= rates[self._counts[beam, :, 1].argmax()]
        rows = rows[(rows["beam"] == beam) & (rows["sent"] > 0) & is_fair]
        # A few tries must fail more clearly than many.
        return any(
            rates[tries["rate"]] @ tries["acks"] <= share * before * tries["sent"].sum()
            for tries, share in ((rows[-_FEW_TRIES:], _MOST**2), (rows[-_MANY_TRIES:], _MOST))
        )

    def _kept_from(self, beam: int, promise: str) -> Finding:
        """Says why it is not given a beam that should be better."""
        tables, station = self._evidence.tables, self._layout.station_of[beam]
        own = self._layout.problem.beams_of(station)
        here = (tables.beams >= own.start) & (tables.beams < own.stop)
        is_full = here.sum(axis=1) - here[:, self._ue] >= self._layout.problem.caps[station]
        is_taken = (self._evidence.on_air[:, beam] > 0) & (self._beams != beam)
        is_barred = is_full | (is_taken & (not self._layout.shares_time))
        if is_barred.sum() > _MOST * (self._beams != beam).sum():
            return "crowded_out", (
                f"Crowded out: {self._name(beam)} {promise}, but other UEs have that beam or all "
                "of that station's RF chains."
            )
        return "searching", (
            f"Not on its best beam: {self._name(beam)} {promise}, but it is often sent on others."
        )

    def _by_reports(self) -> Finding | None:
        if not self._is_measured:
            return None
        best, best_db = self._best, self._levels_db[self._best]
        used = self._beams[self._sent][-FEWEST_SLOTS_TO_JUDGE:]  # The UE may be moving.
        alike = self._levels_db >= best_db - _ALIKE_DB
        is_on_it = alike[used].sum() > _MOST * len(used) and not self._loses_elsewhere(alike)
        promise = f"is reported at {self._level(best)}"
        # An RSRP cannot say whether a beam is strong enough.
        is_strong = self._carries(best_db) >= self._enough and self._promises_more(best)
        if not is_on_it and (is_strong or not self._is_snr):
            if self._may_be_interfered():
                return "interfered", (
                    f"Interfered with: {self._name(best)} {promise}, but beside the other UEs' "
                    "beams it is sent on weaker ones."
                )
            return self._kept_from(best, promise)
        if is_strong and self._is_snr:
            facts = f"{self._name(best)} {promise}, yet gives only {self._amount(self._throughput)}"
            if self._may_be_interfered():
                return "interfered", f"Interfered with, by a beam that it does not report: {facts}."
            return "unexplained", f"Unclear, though it may be fading or interference: {facts}."
        facts = f"{self._name(best)}, the strongest, {promise}"
        return "no_beam", f"No beam in reach is good enough: {facts}."

    def _by_acks(self) -> Finding:
        nacks, acks = np.ascontiguousarray(self._counts.T)  # each [rate, beam]
        rates, tries = self._evidence.rates, nacks + acks
        proven = throughput_by_counts(rates[:, None], nacks, acks).max(axis=0) * self._allowed
        best = int(proven.argmax())
        is_on_it = (self._beams[self._sent] == best).sum() > _MOST * self._sent.sum()
        if proven[best] >= max(self._enough, _CLEARLY * self._throughput) and not is_on_it:
            return self._kept_from(best, f"has given {self._amount(proven[best])}")
        # A NACK at a higher rate than it needs rules nothing out.
        tried = tries[rates <= max(self._enough, rates.min())].any(axis=0) | (proven > 0)
        count, beams = int((tried & self._allowed).sum()), int(self._allowed.sum())
        facts = f"it has tried {count:,} of {beams:,} beams at a rate low enough to tell, and "
        facts += f"the best gave {self._amount(proven[best])}" if acks.any() else "none worked"
        if self._may_be_interfered():
            facts += ", though ACKs alone cannot rule out interference"
        if count >= _NEARLY_ALL * beams:
            return "no_beam", f"No beam in reach is good enough: {facts}."
        if self._evidence.state.tally.target_met_slot and len(set(self._beams[self._sent])) == 1:
            return "searching", f"Left on a poor beam, since the network meets its target: {facts}."
        return "searching", f"No good beam found yet: {facts}."
