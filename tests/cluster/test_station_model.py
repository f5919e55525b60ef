"""Hangs, restarts and delays in any order, against the rules of docs/stations.md."""

import itertools
import logging
import os

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

from controller.ledger.status import summarise
from tests.cluster.virtual import TRIP_S, Cluster, Station
from tests.support import from_journal, network, rounded

TIMEOUT_S, PERIOD_S = 0.25, 0.05
LONGEST_HOLD_S = 32 * TIMEOUT_S
LINKS = list(itertools.product(["rest", "stream"], [False, True]))
links = pytest.mark.parametrize(("transport", "clocked"), LINKS)
SPELL = st.sampled_from([0.3 * TIMEOUT_S, 1.2 * TIMEOUT_S, 5 * TIMEOUT_S])
EXAMPLES = int(os.environ.get("SATCTS_TEST_MISHAPS", 6))
WHO = st.integers(0, 1)


class Testbed:
    """Two stations that both always have work."""

    __test__ = False

    def __init__(self, transport, clocked, in_flight=1, lateness=0, **changes):
        self._patch = pytest.MonkeyPatch()
        shape = {"slots_in_flight": in_flight, "feedback_timeout_ms": 1000 * TIMEOUT_S} | changes
        self.cluster = cluster = Cluster(self._patch, network(**shape), PERIOD_S)
        self.stations = [Station(cluster, n, transport, clocked, lateness) for n in ("bs1", "bs2")]
        self.run, cluster.on_air = cluster.run, self._check_the_air
        for station in self.stations:
            station.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cluster.close()
        self._patch.undo()

    def _check_the_air(self, station):
        *before, call = station.calls[-2:]
        if call.repeat:
            assert call.rows == before[0].rows
            assert call.at - before[0].at < TIMEOUT_S, "an old assignment was repeated after a hang"
            return
        assert not before or call.slot > before[0].slot, "a slot was played twice"
        # Word of the end takes a while to arrive, and is then good for half a time-out.
        given_up_at = self.cluster.given_up_at.get((call.slot, station.name), call.at)
        assert call.at - given_up_at <= TIMEOUT_S / 2 + 5 * station.delay_s, "a missed slot"

    @property
    def status(self):
        return summarise(self.cluster.ledger).model_dump()

    @property
    def states(self):
        return [station["state"] for station in self.status["stations"]]

    def pace_over(self, seconds):
        """The share of the clock's slots that were decided, and the time-outs."""
        state = self.cluster.ledger.state
        slot, timeouts = state.slot, state.tally.timeouts
        self.run(seconds)
        return (state.slot - slot) * PERIOD_S / seconds, state.tally.timeouts - timeouts

    def all_come_back(self, within_s):
        for _ in range(round(within_s / TIMEOUT_S)):
            self.run(TIMEOUT_S)
            if self.states == ["up", "up"] and self.pace_over(2 * TIMEOUT_S)[1] == 0:
                break
        self.run(self.cluster.ledger.layout.network.slots_in_flight * PERIOD_S)
        acks = [station["outcomes"]["ack"] for station in self.status["stations"]]
        pace, timeouts = self.pace_over(1)
        assert (self.states, timeouts) == (["up", "up"], 0)
        assert pace >= 0.9
        for station, before in zip(self.status["stations"], acks, strict=True):
            assert station["outcomes"]["ack"] >= before + 0.8 / PERIOD_S
            assert not station["shared_id"]


class Mishaps(RuleBasedStateMachine):
    bed = None

    def __init__(self, transport, clocked):
        super().__init__()
        self.link = transport, clocked

    @initialize(pipeline=st.sampled_from([(1, 0), (4, 0), (4, 2), (16, 0)]))
    def start(self, pipeline):
        self.bed = Testbed(*self.link, *pipeline)
        self.troubled = False
        self.bed.run(0.3)

    def suffer(self, seconds):
        self.troubled = True
        self.bed.run(seconds)

    @rule(who=WHO, seconds=SPELL, then=SPELL)
    def the_radio_hangs(self, who, seconds, then):
        self.bed.stations[who].hang_s = seconds
        self.suffer(then)

    @rule(who=WHO, seconds=SPELL)
    def the_process_is_frozen(self, who, seconds):
        self.bed.stations[who].freeze(seconds)
        self.suffer(seconds + 0.2)

    @rule(who=WHO, seconds=SPELL)
    def the_network_stalls(self, who, seconds):
        self.bed.stations[who].stalled_until = self.bed.cluster.time.now + seconds
        self.suffer(seconds + 0.2)

    @rule(who=WHO, seconds=SPELL)
    def a_station_restarts(self, who, seconds):
        self.bed.stations[who].kill()
        self.suffer(seconds)
        self.bed.stations[who].start()

    @rule(seconds=SPELL)
    def the_controller_restarts(self, seconds):
        self.bed.cluster.restart_controller(seconds)
        self.suffer(0.2)

    @rule(who=WHO, share=st.sampled_from([0.6, 1.5]), seconds=SPELL)
    def a_radio_is_slow_for_a_while(self, who, share, seconds):
        self.bed.stations[who].transmit_s = share * TIMEOUT_S
        self.suffer(seconds)
        self.bed.stations[who].transmit_s = 0

    @precondition(lambda self: self.troubled)
    @rule()
    def left_in_peace_all_come_back(self):
        self.troubled = False
        self.bed.run(max(station.hang_s for station in self.bed.stations))
        self.bed.all_come_back(within_s=LONGEST_HOLD_S + 5)

    def teardown(self):
        if self.bed:
            with self.bed:
                self.left_in_peace_all_come_back()
                replayed, live = from_journal(self.bed.cluster.journal), self.bed.cluster.ledger
                assert rounded(replayed.state.tally) == rounded(live.state.tally)
                assert replayed.state.health == live.state.health
                assert replayed.driver.decide() == live.driver.decide()


@links
def test_after_any_mishaps_all_come_back_and_no_missed_slot_goes_on_the_air(transport, clocked):
    budget = settings(max_examples=EXAMPLES, stateful_step_count=8, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Mishaps(transport, clocked), settings=budget)


@links
@pytest.mark.parametrize("in_flight", [1, 4])
@pytest.mark.parametrize("cause", ["transmit_s", "delay_s"])
def test_a_slow_station_is_named_and_left_behind(transport, clocked, in_flight, cause, caplog):
    caplog.set_level(logging.INFO)
    with Testbed(transport, clocked, in_flight) as bed:
        bed.run(0.3)
        setattr(bed.stations[1], cause, 1.5 * TIMEOUT_S)
        bed.run(10 * TIMEOUT_S)
        pace, timeouts = bed.pace_over(3)
        assert (bed.states, timeouts) == (["up", "slow"], 0)
        assert pace > 0.9
        assert "Slower than the time-out: bs2" in bed.status["summary"]
        assert "station bs2 is slow" in caplog.text
        if cause == "transmit_s":  # It is kept in the loop, so it can show that it has recovered.
            assert sum(call.at > bed.cluster.time.now - 3 for call in bed.stations[1].calls) >= 5
        bed.stations[1].transmit_s, bed.stations[1].delay_s = 0, TRIP_S
        bed.all_come_back(within_s=10 * TIMEOUT_S)
    assert len(caplog.records) < 10


def test_a_station_that_stalls_now_and_then_costs_the_cluster_little():
    with Testbed("stream", clocked=False) as bed:
        paces = []
        for _ in range(100):
            bed.stations[1].hang_s = 1.2 * TIMEOUT_S
            paces.append(bed.pace_over(2 * TIMEOUT_S)[0])
        assert sum(paces[-40:]) / 40 > 0.9


def test_a_pipeline_deeper_than_the_time_out_is_no_fault():
    with Testbed("stream", True, in_flight=256, target=1) as bed:
        bed.run(400 * PERIOD_S)
        status = bed.status
    assert (status["timeouts"], status["verdict"], status["awaiting_slots"]) == (0, "met", 256)
    assert status["target_met_slot"] < 400


@pytest.mark.parametrize("lateness", [0, 2])
def test_a_station_rejoins_a_deep_pipeline_without_harm(lateness):
    with Testbed("stream", True, 16, lateness) as bed:
        bed.run(0.3)
        bed.stations[0].hang_s = 5 * TIMEOUT_S
        bed.run(4 * TIMEOUT_S)
        assert bed.states == ["down", "up"]
        assert bed.pace_over(3)[1] == 0
        assert bed.stations[0].calls[-1].rows
        assert abs(bed.stations[0].calls[-1].slot - bed.stations[1].calls[-1].slot) <= 2


@links
def test_a_station_with_no_work_does_not_lag(transport, clocked):
    """Its radio is slower than the cluster, even for empty slots."""
    with Testbed(transport, clocked, 4, ues=["ue1"], target=1) as bed:
        bed.run(3)
        (idle,) = [s for s in bed.stations if not s.calls[-1].rows]
        idle.transmit_s = 3 * PERIOD_S
        bed.run(5)
        assert bed.status["slot"] - idle.calls[-1].slot <= 4 + TIMEOUT_S / PERIOD_S + 3


@links
def test_two_stations_with_one_id_are_named_until_one_stops(transport, clocked, caplog):
    with Testbed(transport, clocked, 4) as bed:
        (twin := Station(bed.cluster, "bs2", transport, clocked)).start()
        bed.run(2)
        assert [station["shared_id"] for station in bed.status["stations"]] == [False, True]
        assert "share the id bs2" in bed.status["summary"]
        twin.kill()
        bed.run(6)
        bed.all_come_back(within_s=1)
    assert caplog.text.count("two live stations use the id bs2") == 1
