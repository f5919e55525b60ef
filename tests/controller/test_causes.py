"""Each sentence, in emulated networks where it is the truth and in ones where it is not."""

import pytest
from judge_causes import CASES, SWEPT, WAYS, Lab, judged, setup_of

from controller.ledger.status import summarise
from satcts._scenario_file import scenario_of, with_keys
from shared.ues import UeChange
from tests.support import ROOT, from_snapshot

OPENINGS = {
    None: "Nothing clearly holds it back",
    "no_traffic": "No traffic",
    "in_handover": "In handover",
    "crowded_out": "Crowded out",
    "interfered": "Interfered with",
    "blocked": "Blocked",
    "no_beam": "No beam in reach",
}
POOLED, OLLA, ACKS_ALONE, SAT_CTS = WAYS


def cause_after(slots, keys, way=POOLED):
    (lab := Lab(setup_of(lambda ues: keys, WAYS[way], 101))).play(slots)
    return lab.first_ue().cause


def blockage(slot, **more):
    return {"events": [{"kind": "blockage", "ues": ["ue1"], "slot": slot, "loss_db": 35} | more]}


@pytest.mark.parametrize(
    ("case", "way"),
    [(case, POOLED) for case in CASES]
    + [(case, SAT_CTS) for case in CASES if CASES[case][0] in ("blocked", "no_beam")]
    + [
        pytest.param(case, way, marks=pytest.mark.slow)
        for way in (OLLA, ACKS_ALONE)
        for case in CASES
        if way == OLLA or "neighbour" not in case + CASES[case][1].__name__
    ],
)
def test_the_planted_cause_is_named(case, way):
    """The other cases are each cause's counter-examples, since a UE has only one."""
    ue, (truth, _) = judged(case, way, 101), CASES[case]
    assert ue.cause == truth, ue.explanation
    assert ue.explanation.startswith(OPENINGS[truth])


@pytest.mark.parametrize(
    "keys",
    [
        pytest.param(blockage(300, until=500), id="a blockage that has ended"),
        pytest.param({"network.handover_slots": 3}, id="handovers that are short"),
        pytest.param({"network.max_ues": 3}, id="RF chains to spare"),
        pytest.param({"radio.interference": True, "channels.ues": 1}, id="nobody to interfere"),
    ],
)
def test_what_does_no_harm_is_not_blamed(keys):
    assert cause_after(900, keys) is None


def test_a_ue_that_walks_out_of_reach_is_not_blocked():
    walk = {"kind": "move", "ues": ["ue1"], "path": [[900, 0]], "speed_mps": 100, "until": 8000}
    assert cause_after(2500, {"events": [walk], "channels.median_snr_db": 20}) == "no_beam"


def test_a_blocked_ue_is_not_crowded_out_though_it_shares_its_station():
    keys = blockage(500) | {"channels.stations": [1], "network.sharing": "time"}
    assert cause_after(900, keys) == "blocked"


def test_a_ue_that_loses_its_only_beam_to_another_is_crowded_out():
    keys = {"channels.generate.ues": [[25, -20], [26, -20]], "channels.generate.paths": 1}
    (lab := Lab(setup_of(lambda ues: keys | {"channels.stations": [1]}, SWEPT, 101))).play(400)
    ues = summarise(lab.ledger).ues
    assert {ue.cause for ue in ues} == {None, "crowded_out"}
    assert "other UEs have that beam" in next(ue for ue in ues if ue.cause).explanation


def test_with_acks_alone_a_neighbour_is_found_by_its_bursts():
    lab = Lab(setup_of(CASES["The same, in bursts"][1], {"network.rates": [4]}, 101))
    # Each is held on the beam that points at it, so that only the neighbour changes.
    for index, (ue, station) in enumerate([("ue1", "bs1"), ("ue2", "bs2")]):
        own = lab.world.snr(1)[index, 16 * index : 16 * index + 16]
        lab.ledger.change_ues([UeChange(id=ue, allowed={station: [int(own.argmax())]})])
    lab.play(1500)
    while not lab.first_ue().active:
        lab.play(10)
    assert "its link fails when ue2 is sent to" in lab.first_ue().explanation


def test_the_demos_starved_ue_has_a_beam_that_the_policy_no_longer_looks_for():
    setup = scenario_of(ROOT / "examples/city.toml").open()
    (lab := Lab(setup)).play(2300)
    status = summarise(lab.ledger)
    starved = status.ues[10]
    assert (status.verdict, starved.throughput, starved.cause) == ("met", 0, "searching")
    assert starved.explanation.startswith("Left on a poor beam")
    assert lab.world.best_throughput(1)[10].max() > 3
    assert summarise(from_snapshot(lab.ledger)).ues == status.ues


@pytest.mark.slow
@pytest.mark.parametrize("example", ["moving.toml", "city.toml"])
def test_where_beams_do_not_interfere_few_ues_are_said_to_be_interfered_with(example):
    keys = SWEPT | {"network.policy": "sat-pooled", "network.max_ues": 3}
    lab, causes = Lab(with_keys(scenario_of(ROOT / "examples" / example), keys).open()), []
    for _ in range(30):
        lab.play(100)
        causes += [ue.cause for ue in summarise(lab.ledger).ues]
    assert causes.count("interfered") <= 0.01 * len(causes)


def test_a_ue_whose_station_is_down_is_not_blocked():
    keys = blockage(1, stations=["bs2"]) | {"network.feedback_timeout_ms": 50}
    (lab := Lab(setup_of(lambda ues: keys, SWEPT, 101))).play(500)
    assert lab.first_ue().cause is None
    del lab.radios["bs1"]
    lab.play(500)
    assert lab.first_ue().explanation.endswith("while its station, bs1, is down.")


def test_a_link_that_could_meet_a_target_is_not_blamed_for_missing_it():
    keys = {"channels.stations": [1], "channels.ues": 1, "channels.median_snr_db": 11}
    for target, cause in ((1.5, None), (4, "no_beam")):
        assert cause_after(400, keys | {"network.needs": {"ue1": {"target": target}}}) == cause
