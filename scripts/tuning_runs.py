"""Whole runs of sat-pooled in one compiled loop, as a search needs tens of thousands of them."""

# mypy: allow-untyped-decorators
import math
from typing import Any, NamedTuple

import numba
import numpy as np

from bs_emulator.air.beams import Array, decibels
from controller.assign.handovers import Handovers, attach, weigh_handovers
from controller.assign.table import match_scores
from controller.policies.dense import Dense
from controller.policies.pooled import NEAR_ENOUGH, SatPooled
from controller.policies.pooled.parameters import PooledParameters
from controller.policies.pooled.reports import note_reports, take_reports
from controller.policies.pooled.results import learn
from controller.policies.pooled.scoring import choose_rates, score
from controller.problem import Problem
from controller.records import REPORT, RESULT, SERVING, SNR, STRONGEST
from satcts._experiments.optimum import Oracle
from satcts._scenario import Scenario
from shared.kernels.normal import cdf
from shared.rates import thresholds_db

_FRAME_SLOTS, _SWEEP_NOISE_DB, _REPORTED = 20, 1.5, 4
LOUD_DB, LOBE_BEAMS = 18, 2
_FADE_SLOTS, _ACK_DELAY = 30, 8


class Recording(NamedTuple):
    """A world, in frames. With fading it is `psi`; without, `snr_db`."""

    snr_db: Array  # [frame, UE, beam]
    psi: Array  # [frame, UE, beam, rate]
    optimum: Array  # [frame]
    frame_slots: int
    rates: Array
    thresholds: Array
    width_db: float
    interference: bool
    in_flight: int


class Feed(NamedTuple):
    """What the policy is told, and what is wrong with its links."""

    slots: int
    hold: int = 1
    sweep_slots: int = 0
    offset_db: float = 0.0
    fade_db: float = 0.0
    # With this it is a working cell, which also has CQI and a stand-in for rate control.
    handover_slots: int = 0
    loss: float = 0.0
    doze_slots: int = 0  # of every 100
    broken_rates: int = 0  # a bit for each
    spikes: float = 0.0  # the share of reported beams that read 40 dB too high
    loud_beam: int = -1  # Its lobe is reported LOUD_DB too high.


def record(scenario: Scenario, slots: int) -> tuple[Problem, Recording]:
    setup, radio = scenario.open(), scenario.radio
    problem, world, faded = Problem.of(setup.network), setup.world(), radio.fading != "none"
    step = (250 if faded else _FRAME_SLOTS) if world.next_change(1) < slots else slots
    frames, oracle = range(1, slots + step + 1, step), Oracle(world, problem)
    snr_db, psi, optimum = [], [], []
    for slot in frames:
        snr_db.append(decibels(world.snr(slot)))
        psi += [world.expected_throughput(slot) / problem.rates] if faded else []
        optimum.append(oracle.throughput(slot))
    return problem, Recording(
        np.array(snr_db, np.float32),
        np.array(psi, np.float32).reshape(-1, *problem.arms),
        np.array(optimum),
        step,
        np.array(problem.rates, float),
        np.array(thresholds_db(problem.rates)),
        radio.error_width_db,
        radio.interference,
        setup.network.slots_in_flight,
    )


@numba.njit(inline="always")
def _level(air: Recording, slot: int, ue: int, beam: int) -> float:
    frame, rest = divmod(slot, air.frame_slots)
    before, after = air.snr_db[frame, ue, beam], air.snr_db[frame + 1, ue, beam]
    return float(before + (after - before) * rest / air.frame_slots)


@numba.njit
def _sinr_db(air: Recording, slot: int, ue: int, chosen: Array) -> float:
    rise = 1.0
    for other in range(len(chosen) if air.interference else 0):
        rise += (other != ue) * 10 ** (_level(air, slot, ue, chosen[other]["beam"]) / 10)
    return float(_level(air, slot, ue, chosen[ue]["beam"]) - 10 * math.log10(rise))


@numba.njit
def _report(state: Any, ue: int, beam: int, level_db: float, kind: int) -> None:
    reports = np.zeros(1, REPORT)
    reports[0]["ue"], reports[0]["beam"], reports[0]["level_db"] = ue, beam, level_db
    reports[0]["quantity"], reports[0]["kind"] = SNR, kind
    note_reports(state, reports)


@numba.njit
def _sweep(model: Any, air: Recording, feed: Feed, slot: int, fades: Array, rng: Any) -> None:
    first = model[0].first_beam
    for ue, station in np.ndindex(fades.shape):
        levels = rng.normal(
            fades[ue, station], _SWEEP_NOISE_DB, first[station + 1] - first[station]
        )
        for k in range(len(levels)):
            levels[k] += _level(air, slot, ue, first[station] + k)
            levels[k] += LOUD_DB * (feed.loud_beam >= 0 and abs(k - feed.loud_beam) <= LOBE_BEAMS)
        for k in np.argsort(-levels)[:_REPORTED]:
            level_db = max(-10, round(levels[k])) + feed.offset_db
            level_db += 40 * (feed.spikes > 0 and rng.random() < feed.spikes)
            _report(model[1], ue, first[station] + k, level_db, STRONGEST)


@numba.njit
def _decide(model: Any, tools: Any, target: float, gap: int, slot: int, was_met: bool) -> bool:
    """It is `SatPooled.decide`, where every UE has a beam. Returns whether the target seems met."""
    (prior, state), (scores, matching, no_rates, chosen, table, gain, masked) = model, tools
    reachable = table.open_beams.copy()
    for ue, station in np.ndindex(reachable.shape if gap and slot > 1 else (0, 0)):
        reachable[ue, station] = table.attached[ue, station] or table.may_join[ue, station]
    take_reports(prior, state, slot)
    content = np.full(len(chosen), was_met)
    score(prior, state, scores, np.arange(len(chosen)), table.open_beams, reachable, slot, content)
    is_met = target < math.inf and (
        match_scores(matching, scores.expected, no_rates, chosen) >= target * NEAR_ENOUGH
    )
    for ue, beam in np.ndindex(len(chosen), len(prior.station) if gap else 0):
        masked[ue, beam] = scores.ucb[ue, beam] * reachable[ue, prior.station[beam]]
    match_scores(matching, masked if gap else scores.ucb, no_rates, chosen)
    choose_rates(prior, state, scores, chosen, slot, content)
    if gap:
        attach(table, chosen, slot)
        stay_gaps = prior.parameters[0]["stay_gaps"]
        weigh_handovers(table, gain, scores.ucb, chosen, float(gap), stay_gaps)
    return is_met


@numba.njit
def _run(
    model: Any, tools: Any, target: float, rows: Array, air: Recording, feed: Feed, rng: Any
) -> Array:
    (prior, state), chosen, table, gap = model, tools[3], tools[4], feed.handover_slots
    ues, kept = len(chosen), math.exp(-1 / _FADE_SLOTS)
    g, fades = np.zeros(feed.slots), np.zeros((_ACK_DELAY + 1, ues, len(table.places)))
    last_beam, beam_slot, is_met = np.full(ues, -1), np.zeros(ues), False
    cqi_offset_db = rng.uniform(-3, 3, ues)
    for step in range(feed.slots // feed.hold):
        start = step * feed.hold
        if feed.sweep_slots and start % feed.sweep_slots == (feed.hold if gap else 0):
            _sweep(model, air, feed, start, fades[(start - 1) % len(fades)], rng)
        is_met = _decide(model, tools, target, gap, step + 1, is_met)
        for ue, row in enumerate(rows[step % len(rows)]):
            row["slot"], row["ue"], row["adapted"] = step + 1, ue, gap > 0
            row["beam"], row["rate"] = chosen[ue]["beam"], chosen[ue]["rate"]
            row["acks"] = row["sent"] = 0
            if row["beam"] != last_beam[ue]:
                last_beam[ue], beam_slot[ue] = row["beam"], start
        rate_sums = np.zeros(ues)
        for slot in range(start, start + feed.hold):
            now, then = fades[slot % len(fades)], fades[(slot - _ACK_DELAY) % len(fades)]
            for link in np.ndindex(now.shape if feed.fade_db else (0, 0)):
                change = rng.normal(0, feed.fade_db * math.sqrt(1 - kept**2))
                now[link] = kept * fades[(slot - 1) % len(fades)][link] + change
            for ue, row in enumerate(rows[step % len(rows)]):
                if table.handover_slot[ue] and step + 1 < table.handover_slot[ue] + gap:
                    continue
                beam, rate, station = (
                    row["beam"],
                    chosen[ue]["rate"] + 0,
                    prior.station[row["beam"]],
                )
                if len(air.psi):
                    psi = air.psi[slot // air.frame_slots, ue, beam, rate] + 0.0
                else:
                    sinr_db = _sinr_db(air, slot, ue, chosen)
                    if gap and slot - beam_slot[ue] > _ACK_DELAY:
                        guess_db = sinr_db + 0.75 * then[ue, station] + rng.normal(-2, 0.6)
                        rate = max(0, np.searchsorted(air.thresholds, guess_db) - 1)
                    sinr_db += now[ue, station]
                    psi = cdf((sinr_db - air.thresholds[rate]) / air.width_db)
                    if gap and slot == start:
                        cqi_db = max(-10, sinr_db + rng.normal()) + cqi_offset_db[ue]
                        _report(state, ue, beam + 0, 2.0 * round(cqi_db / 2), SERVING)
                psi *= (1 - feed.loss) * (slot % 100 >= feed.doze_slots)
                psi *= not feed.broken_rates >> rate & 1
                g[slot] += psi * air.rates[rate] / ues
                row["acks"], row["sent"] = row["acks"] + (rng.random() < psi), row["sent"] + 1
                rate_sums[ue] += rate
                row["rate"] = round(rate_sums[ue] / row["sent"])
        if step + 1 >= len(rows):
            learn(prior, state, rows[(step + 1) % len(rows)])
    return g


def run(problem: Problem, air: Recording, feed: Feed, values: dict[str, float], seed: int) -> Array:
    """Returns g in each slot, for those values of the parameters, which are not checked."""
    policy = SatPooled(problem, PooledParameters.model_construct(None, **values))
    (assigner := policy._assigner).begin_slot(Dense(problem).context(1))
    (table := Handovers(problem).table).open_beams[:] = 1
    matching = assigner._matching, policy._ucb.rates, assigner.nobody()
    tools = (
        policy._scores,
        *matching,
        table,
        np.zeros(table.prospects.shape),
        policy._scores.ucb.copy(),
    )
    target = problem.target if problem.target and problem.target <= max(problem.rates) else math.inf
    rows = np.zeros((2 if feed.handover_slots else air.in_flight, problem.ues), RESULT)
    model, rng = (policy._prior, policy._state), np.random.default_rng(seed)
    g: Array = _run(model, tools, float(target), rows, air, feed, rng)
    return g
