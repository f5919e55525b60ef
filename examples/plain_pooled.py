"""sat-pooled in plain NumPy, to read, check and change. The tests hold the compiled one to it.

    satcts simulate --policy examples.plain_pooled:SatPooled --slots 200 --runs 1 --jobs 1

The steps and names are those of docs/sat-pooled.md. It takes counts and reports of SNR. It leaves
out masks, handovers, time sharing, interference, UEs' needs, and what changes under rate control.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtr

from controller.policies.pooled.parameters import PooledParameters
from controller.policies.pooled.prior import Prior, build_prior
from controller.problem import Problem
from satcts import Choice, Station

Array = NDArray[Any]
OUTAGE_RESULTS, FAILURE_RESULTS, LEAST_LOSS, MOST_HEEDED, MOST_BIAS_DB = 4, 50, 0.003, 5, 25.0


def density(z: float) -> float:
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


class Link:
    """It is one model's belief about one station's beams: mean + coupling · basisᵀw + own."""

    def __init__(self, prior: Prior, p: PooledParameters, model: int, station: int) -> None:
        beams = slice(*prior.first_beam[station : station + 2])
        self.prior, self.p, self.strides = prior, p, prior.strides[station]
        self.basis = prior.basis[model, : prior.features[model, station], beams].astype(float)
        self.first_own = prior.own_variance[model, station]
        self.covariance, ones = np.eye(len(self.basis)), np.ones(self.basis.shape[1])  # of w
        self.mean, self.coupling, self.own = prior.mean_db * ones, ones, self.first_own * ones
        self.mean_by_drift, self.variance_by_drift = 0 * ones, 0 * ones

    @property
    def smooth(self) -> Array:
        return np.asarray((self.basis * (self.covariance @ self.basis)).sum(axis=0))

    @property
    def variance(self) -> Array:
        return np.asarray(self.coupling**2 * self.smooth + self.own)

    def condition(self, k: int, pull: float, shrink: float) -> float:
        """Beam k's mean gains V·pull, and V loses V²·shrink. Returns the slope by ln drift."""
        variance, own = self.variance[k], self.own[k]
        with_weights = self.coupling[k] * self.covariance @ self.basis[:, k]
        self.mean += pull * self.coupling * (with_weights @ self.basis)
        self.mean[k] += pull * own
        self.covariance -= shrink * np.outer(with_weights, with_weights)
        kept = max(1e-3, 1 - variance * shrink)
        self.coupling[k] *= kept / (kept + shrink * own)
        self.own[k] *= kept / (kept + shrink * own)
        by_mean, by_variance = self.mean_by_drift[k], min(variance, self.variance_by_drift[k])
        self.mean_by_drift[k] = min(1, kept) * (by_mean + by_variance * pull)
        self.variance_by_drift[k] = by_variance * kept**2
        return float(pull * by_mean + (pull**2 - shrink) * by_variance / 2)

    def predict(self, drift: float, level: float) -> None:
        renewed = -math.expm1(-drift * self.p.renewal)
        drift, rise = min(drift, 1 / self.p.turning), np.zeros(len(self.mean))
        for stride in filter(None, self.strides):
            ahead = self.mean[stride:] - self.mean[:-stride]
            rise[:-stride] = np.maximum(rise[:-stride], ahead)
            rise[stride:] = np.maximum(rise[stride:], -ahead)
        before = (1 - renewed) * self.smooth
        self.covariance += renewed * (np.eye(len(self.basis)) - self.covariance)
        self.covariance[0, 0] += (level + drift) / self.basis[0, 0] ** 2
        more_own = renewed * self.first_own + drift * self.p.turning * rise**2
        fresh, loose = 1 - before / self.smooth, 1 - self.coupling
        self.own = np.minimum(1e4, (1 - renewed) * self.own + more_own + loose**2 * before * fresh)
        self.coupling += loose * fresh
        self.variance_by_drift *= 1 - renewed
        self.variance_by_drift += (self.smooth - before + more_own) * (drift > 0)
        self.mean += renewed * (max(self.mean.mean(), self.prior.mean_db) - self.mean)
        self.mean = self.mean.clip(self.prior.top_db - 100, self.prior.top_db + 100)


@dataclass
class Peak:
    db: float
    variance: float = 0
    drift: float = 0
    width: float = 0
    beam: int = 0
    slot: int = 0  # the last in which the UE did as well
    revisit_slot: int = 0


@dataclass
class Offset:
    db: float = 0
    guess_db: float = 0
    variance: float = 0  # 0 until it has been guessed


class Ue:
    def __init__(self, prior: Prior, p: PooledParameters) -> None:
        stations, beams = range(len(prior.strides)), len(prior.station)
        self.prior, self.p, self.model, self.evidence = prior, p, 0, np.zeros(2)
        self.links = [[Link(prior, p, model, s) for model in range(2)] for s in stations]
        self.drift, self.width = p.first_drift / prior.rung_db, math.hypot(1, prior.rung_db)
        self.loss = self.acked_loss = self.fall = self.rise = self.distrust_db = 0.0
        self.searched = self.slot = self.results = self.silent = self.trial = self.trial_gap = (
            self.best
        ) = 0
        self.moved = self.strayed = self.elapsed = self.lead = self.due = 0.0
        self.answered_slot = self.swept_slot = self.swept_until = 0
        self.owed, self.peak = np.zeros(len(stations)), Peak(prior.mean_db)
        self.played_slot, self.bias, self.unrefuted = *np.zeros((2, beams)), np.ones(beams)
        # By whether they are of kind serving:
        self.offsets, self.has_results = (Offset(), Offset()), np.zeros((2, beams), bool)
        self.last_db = np.full((2, beams), np.nan)

    def at(self, beam: int) -> tuple[list[Link], int]:
        """Returns every model's link that has the beam, and the beam's number there."""
        station = self.prior.station[beam]
        return self.links[station], beam - self.prior.first_beam[station]

    def belief(self, beam: int) -> tuple[float, float]:
        links, k = self.at(beam)
        return links[self.model].mean[k], links[self.model].variance[k]

    def throughput(self, mean: Any, variance: Any) -> tuple[Array, Array]:
        """Returns the most that a rate is expected to give, and that rate."""
        margin = np.asarray(mean)[..., None] - self.prior.thresholds
        each = self.prior.rates * ndtr(margin / np.sqrt(variance)[..., None])
        return each.max(axis=-1), each.argmax(axis=-1)

    @property
    def mobility(self) -> float:
        return 1 / (1 + (self.p.mobile_drift / self.drift) ** 2)

    def adapt_drift(self, step: float) -> None:
        step = np.clip(step, -1, 1) * (self.silent <= OUTAGE_RESULTS)
        self.drift = min(1.0, max(1e-5, self.drift * math.exp(step)))

    # Results

    @property
    def arrives(self) -> float:
        least = self.p.loss_threshold * math.sqrt(min(1, self.drift / self.p.first_drift))
        return 1 - max(LEAST_LOSS, self.loss * (self.loss > least))

    def weigh(self, margin: float, variance: float, share: float, sent: int) -> tuple[float, ...]:
        """Returns a count's log-likelihood, pull and shrink."""
        level, doubt, score = margin, variance, 0.0
        for _ in range(min(sent, MOST_HEEDED)):
            spread = math.sqrt(doubt + self.width**2)
            z = max(-8, level / spread)
            chance, slope = self.arrives * ndtr(z), self.arrives * density(z)
            up, down = slope / chance, slope / (1 - chance)
            score += share * math.log(max(1e-4, chance)) + (1 - share) * math.log(1 - chance)
            curvature = share * up * (up + z) + (1 - share) * down * (down - z)
            level += doubt * (share * up - (1 - share) * down) / spread
            doubt = min(1.5 * variance, doubt - doubt**2 * curvature / spread**2)
            if doubt < self.p.shared_fade * self.width**2:
                break
        return score, (level - margin) / variance, (variance - doubt) / variance**2

    def notice_return(self, beam: int, threshold: float, share: float, sent: int) -> None:
        peak, (mean, variance), (links, k) = self.peak, self.belief(beam), self.at(beam)
        if beam != peak.beam or peak.slot in (0, self.slot) or mean > peak.db:
            return
        as_then = self.weigh(peak.db - threshold, peak.variance, share, sent)[0]
        if as_then - self.weigh(mean - threshold, variance, share, sent)[0] > self.p.return_nats:
            self.drift, self.width, self.fall, self.rise = peak.drift, peak.width, 0, 0
            for link in links:
                link.predict(0, (peak.db - mean) ** 2)
                shrink = 1 / (link.variance[k] + peak.variance)
                link.condition(k, (peak.db - link.mean[k]) * shrink, shrink)

    def watch(self, beam: int, z: float, share: float, sent: int) -> None:
        chance, weight = self.arrives * max(1e-3, ndtr(z)), math.sqrt(min(sent, MOST_HEEDED))
        others = np.array([0.2 * chance, self.arrives - 0.2 * (self.arrives - chance)])
        nats = share * np.log(others / chance) + (1 - share) * np.log((1 - others) / (1 - chance))
        self.fall, self.rise = np.maximum(0, weight * nats + (self.fall, self.rise))
        if max(self.fall, self.rise) > self.p.alarm_nats:
            fell, jump, (links, k) = self.fall > self.rise, self.p.jump_db**2, self.at(beam)
            self.fall = self.rise = 0
            self.drift = max(self.drift, fell * self.p.first_drift * min(sent, MOST_HEEDED))
            if fell and 0 < self.swept_until <= self.slot:
                self.swept_until, self.owed = 0, self.owed + 200
            for link in links:
                link.predict(0, jump)
                link.own[k] += jump
            for offset in self.offsets:
                offset.variance += jump * (offset.variance > 0)

    def fit_curve(self, z: float, variance: float, share: float, sent: int) -> None:
        chance = min(1 - LEAST_LOSS, max(1e-3, (1 - self.loss) * ndtr(z)))
        by_z = (share - chance) / (chance * (1 - chance)) * (1 - self.loss) * density(z)
        by_width = -by_z * z * self.width**2 / (self.width**2 + variance)
        self.width = min(
            20, max(self.p.curve_db, self.width * math.exp(self.p.width_step * by_width))
        )
        by_loss = (chance - share) / (1.05 - chance) * ndtr(z)
        by_loss *= min(sent, MOST_HEEDED) if share and self.slot < self.swept_until else 1
        self.loss = min(0.5, max(0, self.loss + self.p.loss_step / self.prior.rung_db * by_loss))

    def learn(self, slot: int, beam: int, rate: int, share: float, sent: int) -> None:
        threshold, is_best = self.prior.thresholds[rate], beam == self.best
        links, k = self.at(beam)
        self.notice_return(beam, threshold, share, sent)
        mean, variance = self.belief(beam)
        z = (mean - threshold) / math.sqrt(variance + self.width**2)
        if share and self.silent > OUTAGE_RESULTS:
            self.peak.revisit_slot = -self.slot
        if is_best and share > 0.5 and z < -1:
            self.trial_gap, self.rise = 0, self.rise + self.p.alarm_nats * (z < -3)
        silent = 0 if share else self.silent + min(sent, 1 + (self.slot < self.swept_until))
        if self.silent <= FAILURE_RESULTS < silent and self.peak.db > self.prior.mean_db:
            self.owed += 200
        self.results, self.silent = self.results + 1, silent
        self.answered_slot = max(self.answered_slot, slot)
        self.unrefuted[beam] *= share == 1
        self.watch(beam, z, share, sent)
        weighed = [
            self.weigh(link.mean[k] - threshold, link.variance[k], share, sent) for link in links
        ]
        self.evidence = 0.999 * self.evidence + (0.1 if is_best else 1) * np.array(weighed)[:, 0]
        slopes = [link.condition(k, *its[1:]) for link, its in zip(links, weighed, strict=True)]
        is_tested = not (beam == self.peak.beam or self.has_results[0, beam])
        if is_tested and self.silent <= OUTAGE_RESULTS:
            fall_db = max(mean - self.belief(beam)[0], -max(0, self.bias[beam]))
            self.bias[beam] += np.clip(fall_db, -self.p.blame_db, self.p.blame_db)
        self.has_results[:, beam] = True
        self.adapt_drift(self.p.drift_step / math.sqrt(self.prior.rung_db) * slopes[self.model])
        if self.silent <= OUTAGE_RESULTS:
            self.fit_curve(z, variance, share, sent)
        if share:
            self.acked_loss = self.loss
        elif self.silent > OUTAGE_RESULTS:
            self.loss = self.acked_loss

    # Reports

    def limited(self, surprise: float, variance: float) -> float:
        most = self.p.outlier * math.sqrt(variance)
        return min(most, max(-most, surprise))

    def explain_surprise(self, beam: int, level_db: float, serving: int, noise: float) -> None:
        (mean, variance), offset, (links, k) = (
            self.belief(beam),
            self.offsets[serving],
            self.at(beam),
        )
        bias = self.bias[beam] * (1 - serving)
        earlier_db = np.nan_to_num(self.last_db[serving, beam], nan=level_db)
        now, earlier = (db - offset.db - bias - mean for db in (level_db, earlier_db))
        surprise = min(earlier, now, key=abs) * (now * earlier > 0)
        excess = surprise - self.limited(surprise, variance + noise + offset.variance)
        if not self.has_results[serving, beam]:
            for link in links:
                link.own[k] += excess**2
        elif abs(surprise) > MOST_BIAS_DB and not self.silent:
            offset.db, self.bias = offset.db + surprise + bias, self.bias * serving
        elif not serving:
            if surprise * bias < 0 and abs(excess) < abs(bias):
                excess = math.copysign(min(abs(surprise), abs(bias)), surprise)
            self.bias[self.prior.station == self.prior.station[beam]] += excess / 2
            self.bias[beam] += excess / 2
            self.bias = self.bias.clip(-MOST_BIAS_DB, MOST_BIAS_DB)

    def learn_offset(self, beam: int, level_db: float, serving: int, noise: float) -> float:
        """Returns the part of the surprise that was an outlier."""
        (mean, variance), offset = self.belief(beam), self.offsets[serving]
        surprise = level_db - offset.db - self.bias[beam] * (1 - serving) - mean
        offset.variance += self.p.offset_drift_db**2
        variance += noise + offset.variance
        offset.db += offset.variance / variance * self.limited(surprise, variance)
        offset.variance *= 1 - offset.variance / variance
        return float(surprise - self.limited(surprise, variance))

    def take_level(self, beam: int, level_db: float, kind: str, noise: float) -> None:
        """A `kind` of "bound" says that the beam would have read no higher."""
        (links, k), offset = self.at(beam), self.offsets[kind == "serving"]
        snr_db = level_db - offset.db - self.bias[beam] * (kind != "serving")
        for model, link in enumerate(links):
            if kind == "subset":
                link.own[k], link.coupling[k] = link.variance[k], 0
            sd = math.sqrt(link.variance[k] + noise)
            z = self.limited(snr_db - link.mean[k], sd**2) / sd
            if kind != "bound":
                slope, trust = link.condition(k, z / sd, sd**-2), noise / (noise + offset.variance)
                self.adapt_drift(self.p.report_step * trust * slope * (model == self.model))
            elif z < 2:
                hazard = density(z) / ndtr(z)
                link.condition(k, -hazard / sd, hazard * (z + hazard) / sd**2)

    def take_report(self, slot: int, levels_db: Array, station: int, kind: str) -> None:
        """Takes one station's part of levels_db[beam], which is NaN where nothing was measured."""
        here, serving = self.prior.station == station, int(kind == "serving")
        offset, has_results = self.offsets[serving], self.has_results[serving]
        if not (read := np.flatnonzero(here & ~np.isnan(levels_db)).tolist()):
            return
        anchor = min(read, key=lambda beam: (not has_results[beam], self.belief(beam)[1]))
        self.catch_up(station, slot)
        noise, best = self.p.report_db**2 + self.width**2 / 2, self.best
        if offset.variance == 0:
            is_snr = -15 <= (top := np.nanmax(levels_db)) <= 70
            offset.db = offset.guess_db = 0 if is_snr else top - self.prior.top_db + 4
            offset.variance = (self.p.offset_db * (1 if is_snr else 2)) ** 2
            self.bias *= serving
        for beam in read:
            self.explain_surprise(beam, levels_db[beam], serving, noise)
        weakest = levels_db[read].min()
        is_sweep = kind == "strongest" and self.silent <= FAILURE_RESULTS
        is_left_out = is_sweep and here[best] and has_results[best] and best not in read
        is_too_low = is_left_out and weakest - offset.db < self.belief(best)[0]
        if self.silent < 2 and (has_results[anchor] or is_too_low):
            beam, level_db = (anchor, levels_db[anchor]) if has_results[anchor] else (best, weakest)
            outlier = self.learn_offset(beam, level_db, serving, noise)
            offset.db += outlier * (beam not in read)
            if not serving:
                self.distrust_db = abs(offset.db + self.bias[beam] - offset.guess_db)
        known = self.belief(anchor)[1]
        for beam in read:
            self.take_level(beam, levels_db[beam], kind, noise)
        if is_sweep:
            for beam in np.setdiff1d(np.flatnonzero(here), read + [best] * int(is_left_out)):
                self.take_level(beam, weakest, "bound", noise)
            period = slot - self.swept_slot if self.swept_slot else 20
            self.swept_slot, self.swept_until = slot, max(self.swept_until, slot + 3 * period)
        self.last_db[serving, read], has_results[here] = levels_db[read], False
        self.bias[here] *= 1 - self.p.bias_decay * (1 - serving)
        for link in self.links[station]:
            link.predict(0, offset.variance * known / (known + noise))

    # Deciding

    def catch_up(self, station: int, slot: int) -> None:
        passed, self.slot = (slot - self.slot) * (self.slot > 0), slot
        self.owed += passed * self.drift
        self.peak.db -= passed * self.p.peak_fall_db
        if self.owed[station] > 0.03:
            for link in self.links[station]:
                link.predict(self.owed[station], 0)
            self.owed[station] = 0

    def follow_heading(self) -> None:
        self.elapsed, links = self.elapsed + 1, self.at(self.best)[0]
        if self.lead < 1 and links[0].strides[0]:
            steadiness = self.moved / (self.strayed + 1.5)
            speed = self.p.heading_gain * steadiness**2 * self.moved / self.elapsed * self.mobility
            self.lead, self.due = self.lead + abs(speed), self.due + speed
        if abs(self.due) > 0.03:
            for link in links:
                mean = link.mean[:: -1 if self.due > 0 else 1]
                mean[:-1] += min(1, abs(self.due)) * np.diff(mean)
            self.due = 0

    def choose_best(self, expected: Array) -> int:
        return int(expected.argmax())

    def note_best(self, best: int) -> None:
        if hop := best - self.best:
            is_near = self.prior.station[best] == self.prior.station[self.best] and abs(hop) <= 4
            hop *= int(is_near and self.silent <= OUTAGE_RESULTS)
            self.moved, self.strayed = self.moved / 2 + hop, self.strayed / 2 + abs(hop)
            self.best, self.elapsed, self.lead = best, self.elapsed / 2, 0

    def is_revisit_due(self, expected: float) -> bool:
        (mean, variance), slot = self.belief(self.best), self.slot
        if (level := mean - 1.5 * math.sqrt(variance)) >= self.peak.db or self.peak.slot == 0:
            level = min(level, self.prior.top_db + 3 * self.width)
            self.peak = Peak(level, variance, self.drift, self.width, self.best, slot)
        peak = self.peak
        wait = (
            self.p.revisit + expected / self.throughput(peak.db, self.width**2 + peak.variance)[0]
        )
        is_explained = slot < self.swept_until and self.silent <= OUTAGE_RESULTS
        if wait >= 1 or peak.slot == slot or (is_explained and peak.slot == slot - 1):
            peak.slot = peak.revisit_slot = slot
        elif slot - peak.revisit_slot > wait * (slot - peak.slot):
            peak.revisit_slot = slot
        return peak.slot < peak.revisit_slot == slot

    def score(self, slot: int, is_met: bool) -> None:
        """Sets `expected`, `ucb` and `bonus_db`, by beam."""
        self.follow_heading()
        for station in range(len(self.links)):
            self.catch_up(station, slot)
        p, is_swept = self.p, slot < self.swept_until
        mean = np.concatenate([links[self.model].mean for links in self.links])
        variance = np.concatenate([links[self.model].variance for links in self.links])
        curiosity_db = p.curiosity_db * self.searched / len(mean) * (not is_met)
        curiosity_db = min(curiosity_db, self.distrust_db) if is_swept else curiosity_db
        optimism = max(0, p.optimism - p.relief * is_swept)
        self.bonus_db: Array = optimism * np.sqrt(variance) + curiosity_db * self.unrefuted
        self.expected = self.throughput(mean, variance + self.width**2)[0]
        promise = self.throughput(mean + self.bonus_db, self.width**2)[0] - self.expected
        promise *= 1 - p.crowding * (self.played_slot > self.answered_slot)
        boldness = self.mobility if is_met else 1
        self.ucb: Array = self.expected + boldness * np.maximum(0, promise)
        self.note_best(self.choose_best(self.expected))
        if self.is_revisit_due(self.expected[self.best]):
            self.ucb[self.peak.beam] = self.prior.rates.max() * 1.0001

    def choose_rate(self, beam: int, is_met: bool) -> int:
        p, peak, level = self.p, self.peak, self.belief(beam)[0]
        is_due = self.results - self.trial > self.trial_gap
        if beam == peak.beam and peak.slot < peak.revisit_slot == self.slot:
            level = peak.db - self.width
        elif self.ucb[beam] > self.ucb[self.best]:
            level += p.probe_share * self.bonus_db[beam]
        elif is_due and not is_met and self.drift < p.first_drift / 2:
            self.trial, self.trial_gap = (
                self.results,
                min(p.trial_results, self.trial_gap * 3 // 2 + 8),
            )
            level += p.trial_widths * self.width
        elif self.results % 8 == 0:
            level += p.dither_db * self.loss * (1 if self.results % 16 else -1)
        near = round(p.narrow_beams) * self.at(beam)[0][0].strides[0] * (beam != self.best)
        is_near = abs(np.arange(len(self.ucb)) - beam) <= near
        self.played_slot[is_near & (self.prior.station == self.prior.station[beam])] = self.slot
        self.searched += not is_met
        if self.silent > max(OUTAGE_RESULTS, len(self.ucb)) and self.results % 8 == 0:
            return self.results // 8 % len(self.prior.rates)
        return int(self.throughput(level, self.width**2)[1])


class SatPooled:
    def __init__(
        self, ues: int, beams: list[int], rates: list[float], target: float, seed: int
    ) -> None:
        stations = tuple(Station(id=f"#{n}", beams=size) for n, size in enumerate(beams))
        problem, p = (
            Problem(ues, stations, tuple(rates), None, seed, "throughput"),
            PooledParameters(),
        )
        self.ues = [Ue(build_prior(problem, p), p) for _ in range(ues)]
        self.target, self.slot, self.model, self.is_met = target, 0, 0, False
        self.unread: list[tuple[Array, str]] = []

    def measure(self, snr_db: Array, kind: str = "strongest") -> None:
        self.unread.append((snr_db, kind))

    def score(self) -> None:
        self.slot += 1
        for index, ue in enumerate(self.ues):
            for offset in ue.offsets:
                offset.variance *= ue.silent <= FAILURE_RESULTS
            for snr_db, kind in self.unread:
                for station in range(len(ue.links)):
                    ue.take_report(self.slot, snr_db[index], station, kind)
        self.unread.clear()
        evidence = sum(ue.evidence for ue in self.ues) + 3 * (np.arange(2) == self.model)
        self.model = int(evidence.argmax())
        for ue in self.ues:
            ue.model = self.model
            ue.score(self.slot, self.is_met)

    def choose_rates(self, beams: Array) -> Array:
        rates = [
            ue.choose_rate(beam, self.is_met) for ue, beam in zip(self.ues, beams, strict=True)
        ]
        expected = np.array([ue.expected for ue in self.ues])
        best = expected[linear_sum_assignment(expected, maximize=True)].mean()
        self.is_met = best >= 0.999 * self.target
        return np.array(rates)

    def select(self) -> Choice:
        self.score()
        _, beams = linear_sum_assignment([ue.ucb for ue in self.ues], maximize=True)
        return Choice(beams, self.choose_rates(beams), slot=self.slot)

    def update(self, choice: Choice, acks: Array, nacks: Array) -> None:
        rows = zip(self.ues, choice.beam, choice.rate_index, acks, acks + nacks, strict=True)
        for ue, beam, rate, acked, sent in rows:
            if beam >= 0 and sent:
                ue.learn(choice.slot or self.slot, beam, rate, acked / sent, sent)
