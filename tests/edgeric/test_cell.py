"""The adapter's rules, on a made-up cell and a made-up clock."""

import random
from collections import Counter

import numpy as np
import pytest
from fake_cell import FakeCell, Ue, tdd_answer
from judge_edgeric import goodput

from bs_emulator.radios.edgeric.cell import Aim
from bs_emulator.radios.edgeric.cqi import CqiClock
from bs_emulator.radios.edgeric.harq import Delays, Harq
from bs_emulator.radios.edgeric.names import Names
from bs_emulator.radios.edgeric.table import McsTable
from bs_emulator.radios.edgeric.wire import Command, Mac, read_frame, write_command
from bs_emulator.rate_control.links import Links, LinkSettings
from satcts import Assignment, Choice, InputError, RadioError, create_policy
from shared.rates import RATE_TABLES
from tests.edgeric.bench import TTI_S, Bench, best_bytes_a_tti, take_counts

BOTH = {"a": 5, "b": 20}
DELAYS = {
    "4": lambda tti: tti + 4,
    "8": lambda tti: tti + 8,
    "25": lambda tti: tti + 25,
    "jitter": lambda tti: tti + 8 + (tti * tti % 11 < 2),
    "tdd": tdd_answer,
}


@pytest.fixture
def bench():
    (bench := Bench()).cell.order(BOTH)
    bench.run(100)
    return bench


def credited_and_wrong(bench, lost_share=0):
    """The shares of first transmissions that were counted, and of counts that were not so."""
    pick, totals = random.Random(1), Counter()
    for tti in range(1500):
        if tti % 20 == 0:
            bench.cell.order({"a": pick.randint(8, 14), "b": pick.randint(19, 26)})
        bench.tick(lost=pick.random() < lost_share)
        counts, truth, bench.stack.truth = take_counts(bench.cell), bench.stack.truth, Counter()
        totals.update(true=truth.total(), counted=counts.total(), wrong=(counts - truth).total())
        totals.update(nacks=sum(n for (_, _, passed), n in counts.items() if not passed))
    assert totals["nacks"] > 50
    return totals["counted"] / totals["true"], totals["wrong"] / totals["counted"]


@pytest.mark.parametrize("delay", DELAYS)
def test_first_transmissions_are_credited_to_the_mcs_sent(delay):
    (bench := Bench(tdd=delay == "tdd")).stack.answered_at = DELAYS[delay]
    counted, wrong = credited_and_wrong(bench)
    assert counted > 0.95
    assert wrong == 0


@pytest.mark.parametrize(("lost", "unanswered"), [(0.03, 0), (0, 0.02)])
def test_lost_frames_and_lost_feedback_do_not_shift_the_credit(lost, unanswered):
    (bench := Bench()).stack.unanswered = unanswered
    counted, wrong = credited_and_wrong(bench, lost)
    assert counted > 0.85
    assert wrong == 0


def test_commands_are_always_fresh_though_ttis_are_left_out(bench):
    bench.stack.tti = 9_950
    bench.run(10)
    assert bench.run(200) == 1
    bench.queue.appendleft(())  # All that follow this one would be read a TTI late.
    assert min(bench.tick() or len(bench.queue) for _ in range(8)) == 0


@pytest.mark.parametrize("one_by_one", [False, True])
def test_a_hold_up_leaves_no_queue(bench, one_by_one):
    for _ in range(50):
        bench.tick(held_up=True)
    if one_by_one:
        for n, frame in enumerate(bench.unread):
            bench.read([frame], later_s=n * 1e-5)
        bench.unread = []
    bench.run(4)
    assert bench.run(100) == 1


def test_commands_that_take_no_effect_are_noticed(bench, caplog):
    bench.queue += [()] * 40
    bench.run(90)  # At the usual pace the queue would last 160.
    assert (bench.run(100), caplog.text) == (1, "")
    for _ in range(800):
        bench.queue.clear()
        bench.tick()
    assert "does not follow the commands" in caplog.text


def test_without_steering_no_weights_are_sent_and_the_band_is_full(bench):
    bench.stack.ues[0x4603] = Ue(9)
    bench.run(5)
    assert (bench.stack.weights.values, bench.stack.mcs.values) == ({}, {0x4601: 5, 0x4602: 20})
    frames = (read_frame(bench.stack.step()) for _ in range(20))
    assert {sum(mac.blocks for mac in frame.ues.values()) for frame in frames} == {52}


def test_only_the_ue_whose_turn_it_is_counts_and_only_while_the_beam_stands(bench):
    bench.cell.order({"a": 5}, served=["a"])
    bench.cell.aim = Aim(3, "a")
    take_counts(bench.cell)
    bench.run(9)
    assert not take_counts(bench.cell)
    bench.run(30)
    assert bench.stack.weights.values == pytest.approx({0x4601: 1, 0x4602: 0.01})
    assert {(key.ue, key.beam) for key in bench.cell.counts} == {("a", 3)}


def turn(bench, beam):
    """Gives UE a the array, until the adapter would end its turn. Returns the counts."""
    bench.stack.beam, bench.cell.aim = beam, Aim(beam, "a")
    bench.cell.order({"a": 12}, served=["a"])
    take_counts(bench.cell)
    bench.run(bench.cell.round_trip_ttis)
    while bench.cell.awaits_result:
        bench.tick()
    return take_counts(bench.cell)


@pytest.mark.parametrize("tdd", [False, True])
@pytest.mark.parametrize("away_for", range(30, 70, 7))
def test_a_turn_at_cqi_0_is_a_failure_only_if_that_cqi_is_of_its_beam(away_for, tdd):
    (bench := Bench(tdd=tdd)).stack.beam = 9
    bench.cell.aim = None
    bench.run(away_for + 60)
    assert bench.stack.ues[0x4601].cqi == 0
    assert turn(bench, 8) == {("a", 0, None): 1}
    assert bench.cell.cqis["a"].cqi == 0
    assert {passed for _, _, passed in turn(bench, 0)} <= {True, False}
    assert bench.stack.ues[0x4601].cqi > 0


@pytest.mark.parametrize("others_beam", [0, 5])
def test_a_link_that_fails_though_its_cqi_is_good_goes_on_counting_nacks(others_beam):
    (bench := Bench()).stack.ues[0x4601].best_beam = 5
    bench.stack.ues[0x4602].best_beam = others_beam
    bench.stack.report_cqi, bench.stack.max_consecutive_kos = lambda ue: None, 1000
    bench.cell.order({"a": 5})
    bench.run(600)
    counts, truth = take_counts(bench.cell), bench.stack.truth
    assert {passed for ue, _, passed in counts if ue == "a"} == {False}
    assert counts["a", 5, False] == pytest.approx(truth["a", 5, False], rel=0.1)


def test_the_stand_in_sizes_a_small_grant_by_its_own_mcs_and_drops_a_failing_ue():
    stack = FakeCell({0x4601: Ue(15, bytes_a_tti=300)})
    stack.report_cqi = lambda ue: None
    mac = read_frame(stack.step(*write_command(Command(0, {0x4601: 22}, {})))).ues[0x4601]
    assert (mac.mcs, mac.blocks) == (22, 13)  # CQI 7 is MCS 11, at 23 bytes a block.
    stack.beam = 9
    assert [bool(read_frame(stack.step()).ues) for _ in range(120)][100::19] == [True, False]


@pytest.mark.parametrize("cause", ["tries", "cqi", "time"])
def test_a_retransmission_that_cannot_come_is_not_awaited(cause):
    harq, block = Harq(Delays()), Mac(granted=100, mcs=9, cqi=8)
    tries = 5 if cause == "tries" else 1
    for n in range(tries):
        assert harq.grant(8 * n, block, None) == (n == 0)
        assert harq.feedback(8 * n + 8, Mac(nacks=1, cqi=8))
    later = block._replace(cqi=5) if cause == "cqi" else block
    assert harq.grant(8 * tries + 17 * (cause == "time"), later, None)


def test_a_cqi_is_taken_once_a_period_though_it_seldom_changes():
    clock, values = CqiClock(), [7, 8, 8, 9, 9, 9, 8, 8, 8, 8, 7]
    taken = [tti for tti in range(3, 113) if clock.is_new(tti, values[(tti - 3) // 10])]
    assert [tti for tti in taken if tti > 60] == [63, 73, 83, 93, 103]


def test_rate_control_follows_a_jump_also_when_the_orders_have_lapsed(bench):
    bench.cell.links = Links("bayes")
    bench.cell.links.settings = LinkSettings(RATE_TABLES["nr-64qam"])
    bench.run(300)
    assert bench.stack.mcs.values == pytest.approx({0x4601: 12, 0x4602: 22}, abs=2)
    bench.cell.orders_hold_until, bench.stack.ues[0x4601].peak_db = 0, 17
    assert bench.run(120) == 1
    assert bench.stack.mcs.values[0x4601] == pytest.approx(24, abs=3)


@pytest.mark.slow
@pytest.mark.parametrize("tdd", [False, True])
def test_in_slow_fading_bayes_beats_the_tuned_stack_by_8_percent(tdd):
    gains = [goodput("bayes", 100, tdd, n) / goodput("tuned", 100, tdd, n) for n in range(21, 25)]
    assert np.mean(gains) > 1.08


def test_commands_stop_when_the_orders_lapse(bench):
    bench.cell.orders_hold_until = bench.stack.tti * TTI_S
    bench.run(3)
    assert (bench.run(50), take_counts(bench.cell)) == (0, Counter())


def test_ues_idle_and_leave_and_the_stack_restarts(bench):
    cell, stack = bench.cell, bench.stack
    stack.ues[0x4602].busy = False
    bench.run(200)
    assert cell.attached(cell.heard_at) == {"a": True, "b": False}
    assert cell.attached(cell.heard_at + 1) == {}
    del stack.ues[0x4602]
    bench.tick()
    assert cell.attached(cell.heard_at) == {"a": True}
    (again := Bench()).cell = cell
    again.stack.answered_at = DELAYS["4"]
    again.run(3)
    cell.aim = Aim(0, None)
    take_counts(cell)
    counted, wrong = credited_and_wrong(again)
    assert (counted > 0.95, wrong) == (True, 0)


@pytest.mark.slow
def test_sat_pooled_gets_88_percent_of_the_best_mcs():
    bench = Bench()
    policy = create_policy(
        "sat-pooled", ues=2, beams=[1], rates="nr-64qam", target=None, sharing="time"
    )
    for _ in range(200):
        choice = policy.select()
        bench.cell.order(dict(zip("ab", choice.rate_index.tolist(), strict=True)))
        bench.run(16)
        counts = take_counts(bench.cell)
        for mcs in sorted({mcs for _, mcs, _ in counts}):
            acks, nacks = ([counts[ue, mcs, passed] for ue in "ab"] for passed in (True, False))
            policy.update(Choice(choice.beam, np.full(2, mcs), choice.phase), acks, nacks=nacks)
    assert 0.88 < bench.stack.counts["bytes"] / bench.stack.tti / best_bytes_a_tti() < 1.01


def row(table, index):
    return Assignment(ue="a", station="s", beam=0, rate=RATE_TABLES[table][index], rate_index=index)


@pytest.mark.parametrize("symbols", [96, 108, 126, 156, 312])
@pytest.mark.parametrize("table", ["nr-64qam", "nr-256qam"])
def test_mcs_28_is_sent_only_to_a_stack_whose_table_has_it(table, symbols, caplog):
    guard, named, top = McsTable(None), McsTable("nr-64qam"), row("nr-64qam", 28)
    for mcs, share in (27, 1), (26, 1), (5, 0.5), (15, 1):
        assert guard.mcs_for(top) == 27
        size = int(RATE_TABLES[table][mcs] * symbols * share * 52 / 8)
        guard.see(Mac(granted=size, mcs=mcs, blocks=52))
    assert (guard.mcs_for(top), named.mcs_for(top)) == (27 + (table == "nr-64qam"), 28)
    assert ("fit nr-256qam better than nr-64qam" in caplog.text) == (table == "nr-256qam")
    assert (guard.mcs_for(row("nr-256qam", 27)), guard.has(28)) == (27, False)


def test_rates_that_are_not_the_stacks_are_refused():
    with pytest.raises(RadioError, match="not MCS 28 of nr-256qam"):
        McsTable("nr-256qam").mcs_for(row("nr-64qam", 28))
    with pytest.raises(RadioError, match="not MCS 3 of any NR table"):
        McsTable(None).mcs_for(row("dmg-sc", 3))


def test_rntis_get_ids():
    names = Names("gnb", " 0X4601 = my phone , 17922:laptop,0x4609=laptop,")
    assert [names.of(0x4601 + n) for n in (0, 1, 2, 8)] == [
        "my phone",
        "laptop",
        "gnb-4603",
        "laptop",
    ]
    assert list(map(names.could_give, ["laptop", "gnb-00ff", "gnb2-4601"])) == [True, True, False]
    for bad in "phone", "0x4601=", "0x4601=a,17921=b", "0x14601=a":
        with pytest.raises(InputError, match="ue_ids"):
            Names("gnb", bad)


def test_no_bytes_upset_the_cell(bench):
    pick, whole = random.Random(1), bench.stack.step()
    for _ in range(3000):
        data = bytearray(whole)
        data[pick.randrange(len(data))] = pick.randrange(256)
        if frame := read_frame(bytes(data[: pick.randint(len(data) - 3, len(data))])):
            bench.read([frame])
    bench.queue.clear()
    bench.run(20)
    assert bench.run(50) == 1
