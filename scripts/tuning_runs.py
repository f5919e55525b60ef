"""Whole runs of sat-pooled in one compiled loop, as a search needs a hundred thousand of them."""

import math
from typing import NamedTuple

import numba
import numpy as np

from bs_emulator.air.beams import Array, decibels
from controller.assign.table import match_scores
from controller.policies.dense import Dense
from controller.policies.pooled import LONGEST_SHORTFALL_SLOTS, NEAR_ENOUGH, SatPooled
from controller.policies.pooled.deciding import choose_rates, score_cautiously, score_optimistically
from controller.policies.pooled.history import CHANGED, History
from controller.policies.pooled.learning import learn
from controller.policies.pooled.parameters import Parameters
from controller.policies.pooled.reports import take_reports
from controller.policies.pooled.tracking import pass_slot
from controller.problem import Problem
from controller.records import RESULT, SNR
from satcts._experiments.optimum import Oracle
from satcts._scenario import Scenario
from shared.kernels.normal import cdf
from shared.rates import thresholds_db

_FRAME_SLOTS, _SWEEP_NOISE_DB, _REPORTED = 20, 1.5, 4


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
    """What the policy is told."""

    slots: int
    hold: int = 1
    sweep_slots: int = 0
    offset_db: float = 0.0
    fade_db: float = 0.0  # the deviation of a fade that lasts one decision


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


@numba.njit(inline="always")  # type: ignore[untyped-decorator]
def _level(air: Recording, slot: int, ue: int, beam: int) -> float:
    frame, rest = divmod(slot, air.frame_slots)
    before, after = air.snr_db[frame, ue, beam], air.snr_db[frame + 1, ue, beam]
    return float(before + (after - before) * rest / air.frame_slots)


@numba.njit  # type: ignore[untyped-decorator]
def _psi(air: Recording, slot: int, ue: int, chosen: Array, fade_db: float) -> float:
    if len(air.psi):
        return float(air.psi[slot // air.frame_slots, ue, chosen[ue]["beam"], chosen[ue]["rate"]])
    level, rise = _level(air, slot, ue, chosen[ue]["beam"]), 1.0
    if air.interference:
        for other in range(len(chosen)):
            rise += (other != ue) * math.exp(
                0.2302585 * _level(air, slot, ue, chosen[other]["beam"])
            )
        level -= 10 * math.log10(rise)
    return cdf((level + fade_db - air.thresholds[chosen[ue]["rate"]]) / air.width_db)


@numba.njit  # type: ignore[untyped-decorator]
def _sweep(
    air: Recording,
    feed: Feed,
    step: int,
    first: Array,
    history: History,
    measured: Array,
    rng: np.random.Generator,
) -> None:
    slot = step * feed.hold
    for ue, station in np.ndindex(air.snr_db.shape[1], len(first) - 1):
        levels = np.empty(first[station + 1] - first[station])
        for k in range(len(levels)):
            levels[k] = _level(air, slot, ue, first[station] + k) + rng.normal(0, _SWEEP_NOISE_DB)
        for _ in range(_REPORTED):
            k = int(levels.argmax())
            reading = measured[ue, first[station] + k]
            reading["level_db"], reading["quantity"] = (
                max(-10, round(levels[k])) + feed.offset_db,
                SNR,
            )
            reading["slot"] = step
            history.unread[ue, first[station] + k], levels[k] = CHANGED, -np.inf
        history.ues[ue]["unread"] = True


@numba.njit
def _decide(model, tools, ues, target, caution, slot, chosen):  # type: ignore[no-untyped-def]
    """It is `SatPooled._decide`, where every UE has a beam."""
    (prior, beliefs, history), (scores, matching, no_rates) = model, tools
    pass_slot(prior, beliefs, history, ues, slot)
    take_reports(prior, beliefs, history, slot)
    score_cautiously(prior, beliefs, history, scores, ues, caution)
    met, network = False, history.network[0]
    if target < math.inf:
        met = match_scores(matching, scores.cautious, no_rates, chosen) >= target * NEAR_ENOUGH
        shortfall = max(0, network["shortfall"] + 1 - 2 * met)
        network["shortfall"] = min(shortfall, LONGEST_SHORTFALL_SLOTS)
    network["met"] = met
    score_optimistically(prior, beliefs, history, scores, ues)
    match_scores(matching, scores.ucb, no_rates, chosen)
    choose_rates(prior, beliefs, history, scores, chosen)


@numba.njit
def _run(model, tools, counts, target, caution, chosen, rows, air, feed, rng):  # type: ignore[no-untyped-def]
    (prior, beliefs, history), ues = model, np.arange(len(chosen))
    g, nacks = np.zeros(feed.slots), 0
    for step in range(feed.slots // feed.hold):
        if feed.sweep_slots and step * feed.hold % feed.sweep_slots == 0:
            _sweep(air, feed, step, prior.first_beam, history, history.measured, rng)
        _decide(model, tools, ues, target, caution, step + 1, chosen)
        for ue in range(len(ues)):
            acks, row = 0, rows[step % air.in_flight, ue]
            fade_db = rng.normal(0, feed.fade_db) if feed.fade_db else 0.0
            for slot in range(step * feed.hold, (step + 1) * feed.hold):
                psi = _psi(air, slot, ue, chosen, fade_db)
                g[slot] += psi * air.rates[chosen[ue]["rate"]] / len(ues)
                acks += rng.random() < psi
            row["slot"], row["ue"], row["acks"], row["sent"] = step + 1, ue, acks, feed.hold
            row["beam"], row["rate"] = chosen[ue]["beam"], chosen[ue]["rate"]
            nacks += feed.hold - acks
        if step + 1 >= air.in_flight:
            due = rows[(step + 1) % air.in_flight]
            learn(prior, beliefs, history, counts, tools[0].flight.oldest, due)
    return g, nacks / len(ues) / feed.slots


def run(
    problem: Problem, air: Recording, feed: Feed, tuning: Parameters, seed: int
) -> tuple[Array, float]:
    """Returns g in each slot, and the share of NACKs."""
    policy, rng = SatPooled(problem, tuning), np.random.default_rng(seed)
    (assigner := policy._assigner).begin_slot(Dense(problem).context(1))
    tools = policy._scores, assigner._matching, policy._ucb.rates
    target = (
        problem.target
        if problem.target is not None and problem.target <= max(problem.rates)
        else math.inf
    )
    aims = float(target), policy._caution / math.sqrt(problem.ues)
    rows = assigner.nobody(), np.zeros((air.in_flight, problem.ues), RESULT)
    g, nacks = _run(policy._model, tools, policy.totals.counts, *aims, *rows, air, feed, rng)
    return g, nacks
