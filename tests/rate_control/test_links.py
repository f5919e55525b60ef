"""`create_rate_control`, on single links."""

import math
import random
from statistics import fmean, geometric_mean

import numpy as np
import pytest
from link_cases import RATES, Link, awkward_links, chances, judging_links, tuning_link

from satcts import InputError, create_rate_control
from shared.limits import RESULT_WINDOW
from tests.support import ROOT

NAMES = "olla", "bayes"


def best_olla(link, **keywords):
    return max(link.play("olla", nack_step_db=step, **keywords) for step in (0.06, 0.25, 1, 2))


def test_bayes_beats_olla_at_its_best_step_on_every_case():
    links = judging_links(1).values()
    ours, theirs = [each.play("bayes")[0] for each in links], [best_olla(each)[0] for each in links]
    assert min(np.subtract(ours, theirs)) > 0.01
    assert geometric_mean(ours) > geometric_mean(theirs) + 0.06


def test_it_keeps_up_in_the_street_canyon(data):
    by_seed = [judging_links(seed, data / "links", slots=1) for seed in range(8)]
    for name in "canyon", "canyon, CQI":
        ours = fmean(links[name].play("bayes", n)[0] for n, links in enumerate(by_seed))
        theirs = fmean(
            links[name].play("olla", n, nack_step_db=2)[0] for n, links in enumerate(by_seed)
        )
        assert ours > theirs - 0.02


def test_on_linkgyms_episodes_it_is_near_the_trained_agent(data):
    episodes, bits = dict(np.load(data / "links/linkgym_tdl.npz")), []
    for acks, levels in zip(episodes["ack"], episodes["wideband_db"], strict=True):
        link = create_rate_control("bayes", RATES[3:])
        for slot, level in enumerate(levels):
            link.update(slot, mcs := link.select(slot), acks[slot, mcs])
            link.report(slot, level)
            bits.append(episodes["bits"][mcs] * acks[slot, mcs])
    assert np.mean(bits) / 500 > 34.5


@pytest.mark.parametrize("report_delay", [1, 3])
def test_clean_reports_of_fast_fading_are_extrapolated(report_delay):
    (link := tuning_link(13)).report_delay = report_delay
    assert link.play("bayes")[0] > link.play("bayes", forecast_taps=1)[0] + 0.02


def test_links_that_break_the_model_still_carry_most_of_what_they_can():
    links = awkward_links(1).values()
    ours, theirs = [each.play("bayes")[0] for each in links], [best_olla(each)[0] for each in links]
    assert min(np.subtract(ours, theirs)) > -0.02
    assert geometric_mean(ours) > 0.85


@pytest.mark.parametrize("offset_db", [-100, -20, 20, 50, 150])
def test_reports_may_have_any_offset(offset_db):
    link = judging_links(3)["walking, CQI"]
    true, link.reports_db = link.play("bayes")[0], link.reports_db + offset_db
    assert link.play("bayes")[0] > true - 0.025


@pytest.mark.parametrize(("target", "most"), [(0.1, 0.115), (0.01, 0.015)])
def test_a_bler_target_is_held(target, most):
    links = judging_links(2, slots=6000)
    for name in "still, CQI", "walking", "walking, CQI", "driving, CQI":
        assert links[name].play("bayes", bler_target=target)[1] <= most, name
    ours = links["still, CQI"].play("bayes", bler_target=target)[0]
    assert ours > best_olla(links["still, CQI"], bler_target=target)[0]
    assert links["walking"].play("olla", bler_target=target)[1] == pytest.approx(target, abs=0.005)


@pytest.mark.parametrize("name", NAMES)
def test_it_comes_back_after_a_long_outage_and_after_a_long_calm(name):
    snr_db = np.repeat([40.0, 5, -40, 12], [5000, 500, 5000, 500])
    link, sent = create_rate_control(name), []
    for slot, chance in enumerate(chances(snr_db)):
        sent.append(mcs := link.select(slot))
        link.update(slot, mcs, chance[mcs] > 0.5)
    assert [fmean(sent[end - 50 : end]) for end in (5000, 5500, 10_500, 11_000)] == pytest.approx(
        [28, 12, 0, 20], abs=1.5
    )


def share_with_late_results(delays, kept):
    link, pick, due, got = create_rate_control("bayes"), random.Random(1), {}, []
    chance = chances(np.array([11.0]))[0]
    for slot in range(0, 6000, 3):
        mcs = link.select(slot)
        got.append(RATES[mcs] * chance[mcs])
        if pick.random() < kept:
            result = slot, mcs, pick.random() < chance[mcs]
            due.setdefault(slot + 3 * pick.choice(delays), []).append(result)
        for result in due.pop(slot, ()):
            link.update(*result)
    return fmean(got[500:]) / max(RATES * chance)


def test_results_may_come_in_any_order_or_never():
    assert share_with_late_results(range(15), 0.7) > share_with_late_results([7], 1) - 0.02 > 0.9


@pytest.mark.parametrize("name", NAMES)
def test_a_new_beam_starts_near_its_rate_whatever_comes_of_the_last(name):
    link = create_rate_control(name)
    for slot in range(300):
        link.report(slot, 2)
        mcs = link.select(slot)
        if slot < 292:
            link.update(slot, mcs, mcs < 8)
    link.restart(300, 24)
    for slot in range(300, 308):
        assert 17 <= link.select(slot) <= 25
        link.update(slot - 8, 7, False)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("rates", [[6], [12, 6, 8], "dmg-sc", "nr-low-se", np.array([1e6, 2e7])])
def test_any_rates_are_climbed(name, rates):
    link = create_rate_control(name, rates, bler_target=0.2)
    for slot in range(3000):
        link.update(slot, mcs := link.select(slot), True)
    assert (
        mcs == {"dmg-sc": 11, "nr-low-se": 28}[rates]
        if isinstance(rates, str)
        else mcs == np.argmax(rates)
    )


def test_no_lawful_input_upsets_bayes():
    pick = random.Random(1)
    for _ in range(30):
        link, slot = create_rate_control("bayes"), 0
        for _ in range(100):
            slot += pick.choice([1, 1, 1, 50, 10**12])
            if pick.random() < 0.5:
                link.report(max(0, slot - pick.choice([0, 5, 10**6])), pick.choice([-300, 300, 0]))
            if pick.random() < 0.1:
                link.restart(slot, pick.randrange(29))
            link.select(slot)
            link.update(slot, pick.randrange(29), pick.random() < 0.5)
        for slot in range(slot + 1, slot + 1500):  # noqa: B020
            link.report(slot, 12)
            link.update(slot, mcs := link.select(slot), mcs <= 20)
        assert 14 <= mcs <= 22


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("method", "arguments", "cause"),
    [
        ("report", (20, math.nan), "snr_db is nan"),
        ("report", (20, -math.inf), "snr_db is -inf"),
        ("report", (20, "7"), "snr_db is '7'"),
        ("report", (-1, 7), "slot is -1"),
        ("select", (20.5,), "slot is 20.5"),
        ("select", (3,), "never wrap"),
        ("update", (21, 3, True), "nothing was sent in slot 21"),
        ("update", (19, 3, True), "nothing was sent in slot 19"),
        ("update", (18, 3, True), "slot 18 has had its result"),
        ("update", (20, 29, True), "mcs is 29"),
        ("update", (20, 3, "nack"), "ack is 'nack'"),
        ("update", (20, 3, None), "ack is None"),
        ("restart", (20, -1), "mcs is -1"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(name, method, arguments, cause):
    def rest(link):
        link.update(np.int64(20), 3.0, np.False_)
        sent = []
        for slot in range(21, 60):
            sent.append(link.select(slot))
            link.update(slot, sent[-1], sent[-1] < 15)
        return sent

    upset, calm = create_rate_control(name), create_rate_control(name)
    for link in upset, calm:
        link.update(18, link.select(18), 1)
        link.select(20)
    with pytest.raises(InputError, match=cause):
        getattr(upset, method)(*arguments)
    assert rest(upset) == rest(calm)


def test_a_result_that_is_too_old_to_remember_is_ignored():
    link = create_rate_control("olla")
    first = [link.select(slot) for slot in range(RESULT_WINDOW + 20)][0]  # noqa: RUF015
    for slot in range(20):
        link.update(slot, first, False)
    assert link.select(10_000) == first


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"name": "bays"}, "did you mean 'bayes'"),
        ({"rates": "nr-64"}, "did you mean 'nr-64qam'"),
        ({"rates": []}, "rates: "),
        ({"rates": [1, math.nan]}, "rates: "),
        ({"bler_target": 10}, "bler_target: .* less than 1"),
        ({"jump": 3}, "did you mean 'jump_db'"),
        ({"jump_db": -1}, "jump_db: "),
        ({"name": "json:Nothing"}, "no class 'Nothing'"),
        ({"name": "builtins:dict"}, "needs the methods select"),
    ],
)
def test_a_bad_setting_is_named(keywords, cause):
    with pytest.raises(InputError, match=cause):
        create_rate_control(**keywords)


class Fixed:
    made = 0

    def __init__(self, rates, bler_target, seed, mcs):
        self.mcs, Fixed.made = mcs, Fixed.made + 1

    def select(self, slot):
        return self.mcs

    def update(self, slot, mcs, ack):
        raise KeyError(slot)


def test_a_users_class_runs_and_its_faults_are_named(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    assert Link(chances(np.full(2000, 10.0)), np.zeros(2000)).play("my_rate_control:Arf")[0] > 0.7
    with pytest.raises(InputError, match="Fixed selected is 29; it must be a whole number"):
        create_rate_control(f"{__name__}:Fixed", mcs=29).select(0)
    link, made = create_rate_control(f"{__name__}:Fixed", mcs=np.int8(2)), Fixed.made
    assert link.select(0) == link.select(1) == 2
    with pytest.raises(InputError, match="Fixed raised KeyError"):
        link.update(0, 2, True)
    link.restart(2, 5)  # It has no such method, so another is made, which never sent slot 1.
    link.update(1, 2, True)
    assert Fixed.made == made + 1
