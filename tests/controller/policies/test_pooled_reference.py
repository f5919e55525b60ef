"""Holds the compiled sat-pooled to examples/plain_pooled.py, slot by slot on the same feedback."""

import math
from collections import deque

import numpy as np
import pytest
from scipy.special import ndtr

import satcts
from controller.policies.pooled.state import MEAN
from controller.policies.pooled.throughput import throughput_table
from shared.rates import RATE_TABLES, thresholds_db
from tests.support import ROOT

NR, BEAMS = RATE_TABLES["nr-64qam"], [12, 8]


@pytest.fixture
def plain(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return __import__("plain_pooled")


def looked_up(ue, mean, variance):
    table = throughput_table(tuple(ue.prior.rates))
    row = np.minimum(95, 16 * np.asarray(variance) ** 0.25).astype(int)
    column = np.clip(4 * (mean - table.lowest_db), 0, table.value.shape[1] - 2)
    low, high = (table.value[row, column.astype(int) + step] for step in (0, 1))
    return low + column % 1 * (high - low), table.rate[row, (column + 0.5).astype(int)]


def test_the_table_is_the_expected_throughput_at_the_best_rate(plain):
    ue, rng = plain.SatPooled(1, [1], NR, math.inf, 1).ues[0], np.random.default_rng(1)
    belief = rng.uniform(-20, 40, 1000), rng.uniform(0.6, 20, 1000) ** 2
    assert looked_up(ue, *belief)[0] == pytest.approx(ue.throughput(*belief)[0], abs=0.06)


def levels_db(slot):
    """One UE walks across the first station's beams, and one stands and has an outage."""
    centres = np.array([[2 + slot / 40], [15]])
    levels = np.maximum(-9, [[21], [15]] - 1.5 * (np.arange(sum(BEAMS)) - centres) ** 2)
    return levels - [[0], [60 * (130 <= slot < 190)]]


def report(kind, snr_db, beams, rng):
    read = np.round(snr_db + rng.normal(0, 1.5, snr_db.shape)) + 4
    read[1, 3] += 35  # It is loud, but does not work.
    if kind == "strongest":
        for part in np.split(read, BEAMS[:1], axis=1):
            np.put_along_axis(part, np.argsort(-part)[:, 3:], np.nan, 1)
        return read
    measured = np.arange(20) == beams[:, None] if kind == "serving" else np.arange(20) % 4 == 3
    return np.where(measured, read, np.nan)


@pytest.mark.parametrize(
    ("rates", "target", "kinds", "sent", "in_flight", "loss"),
    [
        (NR, None, [], 1, 1, 0),
        (NR, 3, ["strongest", "serving"], 10, 2, 0),
        (NR, None, ["subset"], 1, 1, 0.25),
        ((1, 3, 6), 3, [], 1, 3, 0),
    ],
)
def test_both_believe_score_and_choose_alike(
    plain, monkeypatch, rates, target, kinds, sent, in_flight, loss
):
    fast = satcts.create_policy("sat-pooled", ues=2, beams=BEAMS, rates=rates, target=target)
    slow, inner = plain.SatPooled(2, BEAMS, rates, target or math.inf, 1), fast._policy
    rng, unanswered, beams = np.random.default_rng(1), deque(), np.zeros(2, int)

    def as_the_fast_one(ue, expected):  # Rounding decides among equals.
        best = inner._state.tracks[slow.ues.index(ue)]["best_beam"]
        assert expected[best] == pytest.approx(expected.max(), abs=0.02)
        return int(best)

    monkeypatch.setattr(plain.Ue, "throughput", looked_up)
    monkeypatch.setattr(plain.Ue, "choose_best", as_the_fast_one)
    same_rates = []
    for slot in range(1, 261):
        for kind in kinds if slot % 12 == 1 else ():
            levels = report(kind, levels_db(slot), beams, rng)
            fast.measure(levels, kind)
            slow.measure(levels, kind)
        inner._override.ceiling[:] = np.inf  # It knows of no stack that overrides the rates.
        beams = (choice := fast.select()).beam
        slow.score()
        same_rates.append(slow.choose_rates(beams) == choice.rate_index)
        same_rates.append([slow.is_met == inner._is_met] * 2)
        slow.is_met = bool(inner._is_met)
        for index, ue in enumerate(slow.ues):
            means = [np.concatenate([links[model].mean for links in ue.links]) for model in (0, 1)]
            assert inner._state.beams[:, index, MEAN] == pytest.approx(np.array(means), abs=0.05)
            assert inner._scores.ucb[index] == pytest.approx(ue.ucb, abs=0.06)
            learned = inner._state.ues[index][["drift", "width", "loss"]].item()
            assert learned == pytest.approx((ue.drift, ue.width, ue.loss), rel=1e-3, abs=1e-5)
            ue.drift, ue.width, ue.loss = learned  # Rounding must not add up and tip a threshold.
        margin_db = levels_db(slot)[[0, 1], beams] - np.take(
            thresholds_db(rates), choice.rate_index
        )
        unanswered.append((choice, rng.binomial(sent, (1 - loss) * ndtr(margin_db))))
        if len(unanswered) == in_flight:
            choice, acks = unanswered.popleft()
            fast.update(choice, acks, sent - acks)
            slow.update(choice, acks, sent - acks)
    assert np.mean(same_rates) > 0.98
