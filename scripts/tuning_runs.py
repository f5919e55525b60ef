"""Whole runs of sat-pooled in one compiled loop, as a search needs a hundred thousand of them."""

import math
from typing import NamedTuple

import numba
import numpy as np

from bs_emulator.air.beams import Array, decibels
from controller.policies.interface import SNR
from controller.policies.pooled import SatPooled
from controller.policies.pooled.deciding import decide
from controller.policies.pooled.history import CHANGED, History
from controller.policies.pooled.in_flight import settle
from controller.policies.pooled.learning import learn
from controller.policies.pooled.probit import cdf
from controller.policies.pooled.reports import take_reports
from controller.policies.pooled.tracking import pass_slot
from controller.policies.pooled.tuning import Tuning
from controller.policies.problem import Problem
from satcts._experiments.optimum import Oracle
from satcts._scenario import Scenario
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
        return float(air.psi[slot // air.frame_slots, ue, chosen[0, ue], chosen[1, ue]])
    level, rise = _level(air, slot, ue, chosen[0, ue]), 1.0
    if air.interference:
        for other in range(chosen.shape[1]):
            rise += (other != ue) * math.exp(0.2302585 * _level(air, slot, ue, chosen[0, other]))
        level -= 10 * math.log10(rise)
    return cdf((level + fade_db - air.thresholds[chosen[1, ue]]) / air.width_db)


@numba.njit  # type: ignore[untyped-decorator]
def _sweep(
    air: Recording,
    feed: Feed,
    slot: int,
    first: Array,
    history: History,
    measured: Array,
    rng: np.random.Generator,
) -> None:
    for ue, station in np.ndindex(len(measured), len(first) - 1):
        heard = np.empty(first[station + 1] - first[station])
        for k in range(len(heard)):
            heard[k] = _level(air, slot, ue, first[station] + k) + rng.normal(0, _SWEEP_NOISE_DB)
        for _ in range(_REPORTED):
            k = int(heard.argmax())
            reading = measured[ue, first[station] + k]
            reading["level_db"], reading["kind"] = max(-10, round(heard[k])) + feed.offset_db, SNR
            history.unread[ue, first[station] + k], heard[k] = CHANGED, -np.inf
        history.ues[ue]["unread"] = True


@numba.njit
def _run(model, tools, counts, target, air, feed, rng):  # type: ignore[no-untyped-def]
    (prior, beliefs, history), (scores, flight, matching, measured) = model, tools
    ues, g, nacks = len(counts), np.zeros(feed.slots), 0
    chosen, rows = np.empty((2, ues), np.int64), np.zeros((air.in_flight, ues, 5), np.int64)
    for step in range(feed.slots // feed.hold):
        if feed.sweep_slots and step * feed.hold % feed.sweep_slots == 0:
            _sweep(air, feed, step * feed.hold, prior.first_beam, history, measured, rng)
        pass_slot(prior, beliefs, history, step + 1)
        take_reports(prior, beliefs, history, measured, step + 1)
        decide(prior, beliefs, history, scores, flight, matching, target, step + 1, chosen)
        for ue in range(ues):
            acks, row = 0, rows[step % air.in_flight, ue]
            fade_db = rng.normal(0, feed.fade_db) if feed.fade_db else 0.0
            for slot in range(step * feed.hold, (step + 1) * feed.hold):
                psi = _psi(air, slot, ue, chosen, fade_db)
                g[slot] += psi * air.rates[chosen[1, ue]] / ues
                acks += rng.random() < psi
            row[0], row[1], row[2], row[3], row[4] = (
                ue,
                chosen[0, ue],
                chosen[1, ue],
                acks,
                feed.hold - acks,
            )
            nacks += feed.hold - acks
        due = rows[(step + 1) % air.in_flight]
        if step + 1 >= air.in_flight:
            settle(flight.played, flight.oldest, due, step + 1)
            learn(prior, beliefs, history, counts, due, step + 1)
    return g, nacks / ues / feed.slots


def run(
    problem: Problem, air: Recording, feed: Feed, tuning: Tuning, seed: int
) -> tuple[Array, float]:
    """g in each slot, and the share of NACKs."""
    policy, rng = SatPooled(problem, tuning), np.random.default_rng(seed)
    tools = policy._scores, policy._flight, policy._matching, policy.measured
    g, nacks = _run(policy._model, tools, policy.counts, policy._reachable_target(), air, feed, rng)
    return g, nacks
