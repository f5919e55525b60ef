"""The adapter's rules, on a made-up cell and a made-up clock."""

import random
from collections import Counter

import numpy as np
import pytest
from fake_cell import Ue

from bs_emulator.radios.edgeric.cell import Aim
from bs_emulator.radios.edgeric.names import Names
from bs_emulator.radios.edgeric.table import McsTable
from bs_emulator.radios.edgeric.wire import Mac, read_frame
from satcts import Assignment, Choice, InputError, RadioError, create_policy
from shared.rates import RATE_TABLES
from tests.edgeric.bench import TTI_S, Bench, best_bytes_a_tti, take_counts

BOTH = {"a": 5, "b": 20}
DELAYS = {
    "4": lambda tti: tti + 4,
    "8": lambda tti: tti + 8,
    "25": lambda tti: tti + 25,
    "jitter": lambda tti: tti + 8 + (tti * tti % 11 < 2),
    "tdd": lambda tti: tti + 8 if (tti + 4) % 10 >= 7 else (tti + 4) // 10 * 10 + 11,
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
    (bench := Bench()).stack.answered_at = DELAYS[delay]
    counted, wrong = credited_and_wrong(bench)
    assert counted > (0.75 if delay == "tdd" else 0.95)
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
    for _ in range(400):
        bench.queue.clear()
        bench.tick()
    assert "does not follow the commands" in caplog.text


def test_weights_are_equal_and_an_idle_ue_takes_up_none(bench):
    assert bench.stack.weights.values == {0x4601: 0.5, 0x4602: 0.5}
    bench.stack.ues |= {0x4603: Ue(9), 0x4604: Ue(9), 0x4605: Ue(9, busy=False)}
    bench.run(5)
    assert set(bench.stack.weights.values.values()) == {0.25}
    assert bench.stack.mcs.values == {0x4601: 5, 0x4602: 20}


def test_only_the_ue_whose_turn_it_is_counts_and_only_while_the_beam_stands(bench):
    bench.cell.order({"a": 5}, served=["a"])
    bench.cell.aim = Aim(3, "a")
    take_counts(bench.cell)
    bench.run(9)
    assert not take_counts(bench.cell)
    bench.run(30)
    assert bench.stack.weights.values == pytest.approx({0x4601: 1, 0x4602: 0.01})
    assert {(key.ue, key.beam) for key in bench.cell.acks} == {("a", 3)}


@pytest.mark.parametrize("failing_for", range(30, 62, 4))
def test_a_short_turn_on_a_dead_beam_is_counted_whatever_is_being_retransmitted(failing_for):
    (bench := Bench()).stack.beam = 9
    bench.cell.aim = None
    bench.cell.order({"a": 15}, served=())
    bench.run(failing_for)
    bench.cell.aim = Aim(9, "a")
    for served in ["a"], ():
        bench.cell.order({"a": 15}, served)
        bench.run(bench.cell.round_trip_ttis)
    counts = take_counts(bench.cell)
    assert counts
    assert counts.keys() <= {("a", 14, False), ("a", 15, False)}


def test_a_cell_that_has_never_had_an_ack_goes_on_counting_nacks():
    (bench := Bench()).stack.beam = 9
    bench.cell.order(BOTH)
    bench.run(300)
    take_counts(bench.cell)
    bench.stack.truth.clear()
    bench.run(320)
    counts = take_counts(bench.cell)
    assert counts.keys() == {("a", 5, False), ("b", 20, False)}
    assert bench.stack.truth.total() / 4 < counts.total() <= bench.stack.truth.total()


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


def test_mcs_28_is_sent_only_to_a_stack_whose_table_has_it(caplog):
    table, named, top = McsTable(None), McsTable("nr-64qam"), row("nr-64qam", 28)
    assert table.mcs_for(top) == 27
    for each in table, named:
        each.see(Mac(granted=int(7.4063 * 125 * 52 / 8), mcs=27, blocks=52))
    assert (table.mcs_for(top), named.mcs_for(top)) == (27, 28)
    assert "too large for one layer of nr-64qam" in caplog.text
    assert (table.mcs_for(row("nr-256qam", 27)), table.has(28)) == (27, False)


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
