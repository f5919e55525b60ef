"""Outages, the feedback window and the verdict, on a clock that the test turns."""

import itertools

import pytest

from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from controller.ledger.status import summarise
from shared.errors import ApiError
from shared.limits import FEEDBACK_WINDOW
from shared.messages import Feedback
from tests.support import network, results_for


class Rig:
    def __init__(self, **changes):
        self.now = 0
        self.ledger = Ledger(ControllerState(), lambda: self.now)
        self.ledger.configure(network(feedback_timeout_ms=1000, **changes))

    def slot(self, reporting=("bs1", "bs2")):
        record = self.ledger.assign(self.ledger.state.slot + 1)
        for station in reporting:
            self.report(record.slot, station)
        self.now += 1.5
        self.ledger.expire()
        return record.answer()

    def report(self, slot, station):
        results = results_for(self.ledger.decided(slot).answer(station))
        return self.ledger.report(Feedback(slot=slot, station=station, results=results), station)

    @property
    def status(self):
        return summarise(self.ledger)


def test_three_missed_slots_take_a_station_down_until_it_asks_again():
    rig = Rig()
    for up in (True, True, False):
        rig.slot(["bs1"])
        assert rig.status.stations[1].up == up
    answer = rig.slot(["bs1"])
    assert {row["station"] for row in answer["assignments"]} == {"bs1"}
    assert len(answer["unserved"]) == 1
    assert rig.status.timeouts == rig.status.stations[1].missed_slots == 3
    assert "Down: bs2" in rig.status.summary
    rig.ledger.hear_from("bs2")
    assert rig.slot()["unserved"] == []


def test_late_feedback_is_learned_from_and_counted_as_late():
    rig = Rig()
    rig.slot(["bs1"])
    rig.report(1, "bs2")
    assert (rig.status.observations, [s.late_slots for s in rig.status.stations]) == (5, [0, 1])


def test_a_station_that_asks_but_never_reports_costs_few_time_outs():
    rig = Rig()
    for _ in range(500):
        rig.ledger.hear_from("bs2")
        rig.slot(["bs1"])
    assert rig.status.timeouts < 10


def test_with_every_station_down_slots_are_still_assigned():
    rig = Rig()
    assert all(len(rig.slot([])["assignments"]) == 5 for _ in range(8))


def test_the_window_and_the_history_are_bounded():
    rig = Rig()
    for _ in range(4500):
        rig.slot()
    oldest, state = 4500 - FEEDBACK_WINDOW + 1, rig.ledger.state
    assert rig.report(oldest, "bs1")["duplicates"] > 0
    with pytest.raises(ApiError, match="not among the last 1024"):
        rig.report(oldest - 1, "bs1")
    assert len(state.records) == FEEDBACK_WINDOW
    assert max(len(state.tally.whole.buckets), len(state.tally.recent.buckets)) <= 400
    assert sum(bucket.known for bucket in state.tally.whole.buckets) == 4500 * 5


@pytest.mark.parametrize(
    ("target", "slots", "verdict"),
    [
        (8, 0, "waiting"),
        (8, 60, "learning"),
        (3, 500, "met"),
        (13, 1, "out_of_reach"),
        (11, 4500, "stalled"),
    ],
)
def test_the_verdict(target, slots, verdict):
    rig = Rig(target=target)
    for _ in range(slots):
        rig.slot()
    assert rig.status.verdict == verdict
    assert (rig.status.target_met_slot is not None) == (verdict == "met")


def test_a_network_that_has_gone_silent_is_not_met_until_it_is_heard_again(caplog):
    rig = Rig(target=3)
    for _ in range(500):
        rig.slot()
    rig.now += 10
    rig.ledger.expire()
    status = rig.status
    assert (status.verdict, status.activity) == ("waiting", "silent")
    assert status.throughput is status.jain is status.target_met_slot is None
    assert [(s.up, s.state) for s in status.stations] == [(False, "silent")] * 2
    assert "station bs1 is silent" in caplog.text
    rig.slot()
    assert rig.status.verdict == "met"
    assert all(station.up for station in rig.status.stations)


def test_a_station_that_waits_for_another_is_not_silent():
    rig = Rig()
    rig.ledger.assign(1)
    rig.report(1, "bs1")
    rig.ledger.listening["bs1"] += 1
    rig.now += 10
    assert [station.state for station in rig.status.stations] == ["up", "silent"]


def test_a_station_that_leaves_results_out_is_named_and_stays_up():
    rig = Rig(stations=[{"id": "bs1", "beams": 8}])
    for slot in range(1, 10):
        rig.ledger.assign(slot)
        rig.ledger.report(Feedback(slot=slot, results=[{"ue": "ue1", "outcome": "ack"}]))
        rig.now += 1.5
        rig.ledger.expire()
    assert "results that bs1 leaves out" in rig.status.summary
    assert rig.status.stations[0].up


@pytest.mark.parametrize(("copies", "shared"), [(1, False), (2, True)])
def test_nameless_callers_share_an_id_only_if_they_repeat_each_other(copies, shared):
    rig, connections = Rig(stations=[{"id": "bs1", "beams": 8}]), itertools.count()
    for slot in range(1, 20):
        results = results_for(rig.ledger.assign(slot).answer())
        for _ in range(copies):
            feedback = Feedback(slot=slot, station="bs1", results=results)
            rig.ledger.report(feedback, next(connections))
    assert rig.status.stations[0].shared_id == shared
