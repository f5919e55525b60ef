"""The slot rules as a state machine, against a model simple enough to trust."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from shared.errors import ApiError
from shared.messages import Feedback
from tests.support import from_snapshot, network

UES, STATIONS = ["a", "b", "c", "d"], ["bs1", "bs2", "bs3"]
RESULT = st.fixed_dictionaries(
    {"outcome": st.sampled_from(["ack", "nack", "dtx", "not_sent"])},
    optional={"beam": st.integers(0, 1), "rate_index": st.integers(0, 2)},
)


def some(items):
    return st.lists(st.sampled_from(items), min_size=1, unique=True)


class SlotRules(RuleBasedStateMachine):
    @initialize(in_flight=st.integers(1, 3), policy=st.sampled_from(["sat-cts", "sat-pooled"]))
    def start(self, in_flight, policy):
        self.now, self.in_flight, self.policy = 0.0, in_flight, policy
        self.ledger = Ledger(ControllerState(), lambda: self.now)
        self.answers, self.told, self.open, self.learned = {}, {}, set(), Counter()
        self.reconfigure(UES, STATIONS)

    @rule(ues=some(UES), stations=some(STATIONS))
    def reconfigure(self, ues, stations):
        self.ues, self.stations = ues, stations
        shape = {"ues": ues, "stations": [{"id": name, "beams": 2} for name in stations]}
        self.ledger.configure(network(**shape, slots_in_flight=self.in_flight, policy=self.policy))
        kept = {arm: n for arm, n in self.learned.items() if arm[0] in ues and arm[1] in stations}
        self.learned = Counter(kept)
        self.open = {(s, ue, station) for s, ue, station in self.open if station in stations}

    @rule()
    def ask_for_the_next_slot(self):
        slot = len(self.answers) + 1
        record = self.ledger.assign(slot)
        assert (record is None) == (len({s for s, _, _ in self.open}) >= self.in_flight)
        if record:
            answer = self.answers[slot] = record.answer()
            rows = answer["assignments"]
            assert sorted([row["ue"] for row in rows] + answer["unserved"]) == sorted(self.ues)
            assert len({(row["station"], row["beam"]) for row in rows}) == len(rows)
            self.open |= {(slot, row["ue"], row["station"]) for row in rows}

    @rule(ahead=st.integers(2, 5))
    def ask_too_far_ahead(self, ahead):
        with pytest.raises(ApiError) as refusal:
            self.ledger.assign(len(self.answers) + ahead)
        assert refusal.value.extra == {"latest_slot": len(self.answers)}

    @precondition(lambda self: self.answers)
    @rule(data=st.data())
    def report(self, data):
        slot = data.draw(st.sampled_from(sorted(self.answers, reverse=True)))
        rows = data.draw(st.lists(st.sampled_from(self.answers[slot]["assignments"]), max_size=5))
        results = [{"ue": row["ue"], **data.draw(RESULT)} for row in rows]
        told, feedback = dict(self.told), Feedback(slot=slot, results=results)
        facts = [row | result for row, result in zip(rows, results, strict=True)]
        if any(told.setdefault((slot, fact["ue"]), fact) != fact for fact in facts):
            with pytest.raises(ApiError, match="already has another result"):
                self.ledger.report(feedback)
            return
        fresh = [fact for key, fact in told.items() if key not in self.told]
        receipt = self.ledger.report(feedback)
        assert receipt == {"accepted": len(fresh), "duplicates": len(rows) - len(fresh)}
        self.told = told
        for fact in fresh:
            ue, station, outcome = fact["ue"], fact["station"], fact["outcome"]
            self.open.discard((slot, ue, station))
            if outcome != "not_sent" and ue in self.ues and station in self.stations:
                self.learned[ue, station, fact["beam"], fact["rate_index"], outcome == "ack"] += 1

    @rule(seconds=st.sampled_from([0.001, 1000]))
    def wait(self, seconds):
        self.now += seconds
        self.ledger.expire()
        if seconds > 60:
            self.open = set()

    @rule()
    def restart(self):
        self.ledger = from_snapshot(self.ledger)

    @invariant()
    def it_learned_exactly_what_it_was_told(self):
        counts = self.ledger.state.totals().counts
        assert (counts == self.ledger.driver.policy().totals.counts).all()
        found = {
            (self.ues[ue], self.stations[beam // 2], beam % 2, rate, bool(ack)): counts[
                ue, beam, rate, ack
            ]
            for ue, beam, rate, ack in np.argwhere(counts).tolist()
        }
        assert found == dict(self.learned)

    @invariant()
    def answers_never_change(self):
        assert all(self.ledger.assign(s).answer() == answer for s, answer in self.answers.items())

    @invariant()
    def everyone_finds_their_place(self):
        for station in [None, *self.stations]:
            owed = [slot for slot, _, owner in self.open if station in (None, owner)]
            assert self.ledger.place_of(station) == min(owed, default=len(self.answers) + 1)


TestSlotRules = SlotRules.TestCase
TestSlotRules.settings = settings(max_examples=50, stateful_step_count=40)
