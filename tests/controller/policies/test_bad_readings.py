"""No reading poisons a policy: beliefs stay finite, and it recovers when its input is sound."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from controller.policies import POLICIES
from controller.policies.dense import snr_reports
from controller.policies.pooled.state import MEAN
from controller.records import Observation
from controller.state_arrays import Checkpoint
from satcts import Choice
from shared.limits import MAX_COUNT
from shared.rates import thresholds_db
from tests.support import driven, problem

BEAMS, HOME = 16, np.array([11, 4])
SNR_DB = np.maximum(-12, 14 - 3 * abs(np.arange(BEAMS) - HOME[:, None]))
SWEEP = np.where(SNR_DB > 8, SNR_DB - 100, np.nan)
# Each spoils a sound sweep.
FAULTS = {
    "floor": lambda levels, rng: np.where(rng.random(levels.shape) < 0.1, 0 * levels - 140, levels),
    "rayleigh": lambda levels, rng: levels + 10 * np.log10(rng.exponential(size=levels.shape)),
    "spikes": lambda levels, rng: np.where(rng.random(levels.shape) < 0.05, -20, levels),
    "noise": lambda levels, rng: rng.uniform(-200, 100, levels.shape),
    "other beams": lambda levels, rng: np.roll(levels, 7, axis=1),
    "other offsets": lambda levels, rng: levels + rng.choice([-100, 0, 150]),
}


def create(name, seed=1, **changes):
    return driven(name, problem(2, (BEAMS,), rates="nr-64qam", target=None, seed=seed, **changes))


def play(policy, slots, rng, spoil=lambda levels, rng: levels):
    """Returns each UE's share of its best throughput, over the last 200 slots."""
    rates, shares = np.array(policy.problem.rates), []
    chance = ndtr(SNR_DB[..., None] - thresholds_db(rates))
    for slot in range(slots):
        choice = policy.select()
        psi = chance[[0, 1], choice.beam, choice.rate_index]
        policy.update(choice, acks := rng.binomial(4, psi), 4 - acks)
        shares.append(psi * rates[choice.rate_index])
        if slot % 10 == 0:
            policy.measure(spoil(SWEEP + rng.normal(0, 1, SWEEP.shape), rng))
    return np.mean(shares[-200:], axis=0) / (chance * rates).max(axis=(1, 2))


def assert_sane(policy):
    for name, array in policy.inner.checkpoint().arrays.items():
        for part in [array[field] for field in array.dtype.names or ()] or [array]:
            # Ceilings begin at ∞, and sweep-olla has NaN for a beam that was never measured.
            part = np.nan_to_num(part) if name in ("swept_db", "serving_db") else part
            assert not np.isnan(part).any(), name
            assert name == "ceiling" or abs(part.astype(float)).max() < 2**64, name
    if "snr" in (arrays := policy.inner.checkpoint().arrays):
        assert abs(arrays["snr"][:, :, MEAN]).max() < 1000


@pytest.mark.parametrize("name", POLICIES)
@given(fault=st.sampled_from(list(FAULTS)), slots=st.integers(200, 1000), seed=st.integers(0, 999))
@settings(max_examples=3)
def test_after_bad_readings_it_does_as_well_as_without_them(name, fault, slots, seed):
    spoilt, sound = create(name, seed), create(name, seed)
    shares = []
    for policy, spoil in ((spoilt, FAULTS[fault]), (sound, lambda levels, rng: levels)):
        # Both draw the same numbers, so that a policy that ignores readings does just the same.
        rng, own = np.random.default_rng(seed), np.random.default_rng(seed)
        play(policy, slots, rng, lambda levels, _, spoil=spoil, own=own: spoil(levels, own))
        assert_sane(policy)
        shares.append(play(policy, 1000 if policy.inner.uses_reports else 1, rng))
    assert (shares[0] >= shares[1] - 0.15).all()


@pytest.mark.parametrize("fault", FAULTS)
def test_sat_pooled_recovers_from_each_kind(fault):
    policy, rng = create("sat-pooled"), np.random.default_rng(1)
    meanwhile = play(policy, 1500, rng, FAULTS[fault])
    assert_sane(policy)
    assert fault not in ("floor", "rayleigh") or meanwhile.min() > 0.8
    assert play(policy, 1000, rng).min() > 0.9


@pytest.mark.parametrize("name", POLICIES)
@given(seed=st.integers(0, 999), sharing=st.sampled_from(["beam", "time"]))
@settings(max_examples=4)
def test_any_accepted_input_leaves_it_finite_and_deciding(name, seed, sharing):
    policy, rng = create(name, seed, sharing=sharing), np.random.default_rng(seed)
    for _ in range(300):
        choice = policy.select()
        assert (choice.beam >= 0).all()
        if rng.random() < 0.5:
            choice = Choice(rng.integers(0, BEAMS, 2), rng.integers(0, 29, 2))
        policy.update(choice, *rng.choice([0, 1, 7, MAX_COUNT], (2, 2)))
        policy.measure(rng.choice([-np.inf, -200, -140, 0, 99, 249, 300, np.nan], SWEEP.shape))
    assert_sane(policy)
    relearned = type(policy)(type(policy.inner)(policy.problem))
    relearned.inner.restore(Checkpoint({}, {}), policy.inner.totals)
    relearned.select()
    assert_sane(relearned)


def test_sat_pooled_recovers_from_counts_that_made_no_sense():
    policy, rng = create("sat-pooled"), np.random.default_rng(1)
    for _ in range(500):
        policy.update(policy.select(), *rng.choice([0, 1, MAX_COUNT], (2, 2)))
    assert play(policy, 3000, rng).min() > 0.85


@pytest.mark.parametrize("told", ["in two slots", "in two calls", "before a restart"])
def test_readings_of_one_beam_each_are_no_sweep(told):
    def far_beam_db(*beams, decides_between=False):
        inner = (policy := create("sat-pooled")).inner
        for slot, levels in enumerate(beams, 1):
            weak = np.where(np.isin(range(BEAMS), levels), -12.0, np.nan)[None]
            reports = snr_reports(1 if told == "in two calls" else slot, weak)
            inner.observe(Observation(packed_reports=reports.tobytes()))
            if decides_between:
                policy.select()
        if told == "before a restart":
            policy = policy.copy(Checkpoint({}, {}))
        policy.select()
        return policy.inner.checkpoint().arrays["snr"][1, 0, MEAN, 9]  # the narrow model's

    assert far_beam_db([0], [1]) == pytest.approx(
        far_beam_db([0], [1], decides_between=True), abs=1
    )
    assert far_beam_db([0, 1]) < far_beam_db([0], [1]) - 8
