"""Outages, the feedback window and the verdict, on a clock that the test turns."""

import pytest

from controller.slots.ledger import Ledger
from controller.slots.state import ControllerState
from controller.slots.summary import summarise
from shared.errors import ApiError
from shared.limits import FEEDBACK_WINDOW
from shared.messages import Feedback
from shared.status import Status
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
        return self.ledger.report(Feedback(slot=slot, station=station, results=results))

    @property
    def status(self):
        return Status.model_validate(summarise(self.ledger))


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
