"""Counts, /ues, time sharing, measurements, no target and rate tables, on a real server."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from websockets.sync.client import connect

import satcts
from controller.ledger.rules import Ledger
from controller.ledger.state import ControllerState
from controller.policies import POLICIES
from controller.storage import journal
from shared.limits import MAX_COUNT, MAX_MEASUREMENTS, MAX_UES
from shared.rates import RATE_TABLES
from tests.support import BODY, network

CELL = {"stations": [{"id": "bs1", "beams": 1}], "ues": [], "rates": [2, 4], "sharing": "time"}


def ok(response):
    assert response.status_code == 200, response.text
    return response.json()


def patch(api, *changes):
    return ok(api.patch("/ues", json={"ues": changes}))


def play(api, slots=1, **counts):
    for _ in range(slots):
        answer = ok(api.post("/assign", json={}))
        counts = counts or {"acks": 3, "nacks": 1}
        results = [{"ue": row["ue"], **counts} for row in answer["assignments"]]
        ok(api.post("/feedback", json={"slot": answer["slot"], "results": results}))
    return answer


def status(api):
    found = ok(api.get("/status"))
    return found | {"ues": {ue["id"]: ue for ue in found["ues"]}}


def test_rows_are_counted_as_rows_and_observations_as_transmissions(api):
    api.put("/network", json=CELL | {"ues": ["a"]})
    rate = ok(api.post("/assign"))["assignments"][0]["rate_index"]
    rows = [
        {"ue": "a", "acks": 37, "nacks": 3},
        {"ue": "a", "acks": 1.0, "nacks": 4, "dtx": 5, "rate_index": 1 - rate},
    ]
    for results, fresh in ((rows[:1], 1), (rows, 1), (rows, 0)):
        receipt = ok(api.post("/feedback", json={"slot": 1, "results": results}))
        assert receipt == {"accepted": fresh, "duplicates": len(results) - fresh}
    for other in ({"acks": 38, "nacks": 3}, {"outcome": "ack"}):
        refusal = api.post("/feedback", json={"slot": 1, "results": [{"ue": "a", **other}]})
        assert (refusal.status_code, refusal.json()["code"]) == (409, "conflicting_feedback")
    now, mean = status(api), (37 * CELL["rates"][rate] + CELL["rates"][1 - rate]) / 50
    assert (now["observations"], now["awaiting_slots"]) == (50, 0)
    assert now["stations"][0]["outcomes"] == {"ack": 38, "nack": 7, "dtx": 5, "not_sent": 0}
    assert (now["throughput"], now["ues"]["a"]["ack_share"]) == pytest.approx((mean, 0.76))
    assert ok(api.get("/dashboard/data"))["whole"]["throughput"] == pytest.approx([mean])


def test_zero_counts_answer_the_slot_and_teach_nothing(api):
    play(api, 3, acks=0, nacks=0)
    now = status(api)
    assert (now["slot"], now["observations"], now["activity"]) == (3, 0, "no_traffic")


def test_the_largest_count_takes_no_more_room_than_one():
    sizes = []
    for count in (1, MAX_COUNT):
        (ledger := Ledger(ControllerState())).configure(network())
        ledger.assign(1)
        ledger.report(satcts.Feedback(slot=1, results=[{"ue": "ue1", "acks": count, "nacks": 0}]))
        sizes.append(len(journal.encode(ledger.unsaved)))
    assert sizes[1] == sizes[0]


@pytest.mark.parametrize("policy", POLICIES)
def test_ues_join_an_empty_cell_idle_and_share_its_time(api, policy):
    ok(api.put("/network", json=CELL | {"policy": policy, "rates": [4]}))
    assert status(api)["activity"] == "no_ues"
    patch(api, {"id": "a", "join": True}, {"id": "b", "join": True})
    assert [row["beam"] for row in play(api, 4)["assignments"]] == [0, 0]
    now = status(api)
    assert (now["throughput"], now["ceiling"], now["ues"]["a"]["time_share"]) == (1.5, 2, 0.5)
    assert (now["target"], now["verdict"], now["sharing"]) == (None, "learning", "time")

    changed = patch(api, {"id": "b", "active": False}, {"id": "a", "join": True})
    assert changed["ues"][0] == {"id": "b", "active": False, "allowed": None}
    answer = play(api, 4)
    assert ([row["ue"] for row in answer["assignments"]], answer["unserved"]) == (["a"], [])
    now = status(api)
    assert (now["throughput"], now["jain"], now["ceiling"]) == (2.25, 1, 4)
    assert (now["ues"]["b"]["active"], now["ues"]["b"]["throughput"]) == (False, None)

    patch(api, {"id": "a", "active": False})
    assert (play(api)["phase"], status(api)["activity"]) == ("idle", "all_idle")
    patch(api, {"id": "b", "active": True}, {"id": "c", "join": True})
    assert [row["ue"] for row in play(api)["assignments"]] == ["b", "c"]
    assert ok(api.get("/network"))["ues"] == ["a", "b", "c"]
    assert status(api)["observations"] == 4 * (8 + 4 + 2)
    assert "satcts_ues_active 2.0" in api.get("/metrics").text


def test_a_change_waits_for_the_next_slot_and_feedback_in_flight_still_counts(api):
    first = ok(api.post("/assign"))
    changed = patch(api, {"id": "ue1", "active": False}, {"id": "new", "join": True})
    assert (changed["from_slot"], play(api)) == (2, first)
    assert status(api)["observations"] == 20
    assert {row["ue"] for row in play(api)["assignments"]} == {*BODY["ues"][1:], "new"}


def test_allowed_holds_until_it_is_changed_or_lifted(api):
    def places(slots=30):
        answers = [play(api, acks=0, nacks=5) for _ in range(slots)]
        rows = [row for answer in answers for row in answer["assignments"]]
        return {(row["station"], row["beam"]) for row in rows if row["ue"] == "ue1"}

    patch(api, {"id": "ue1", "allowed": {"bs1": [3, 1]}})
    patch(api, {"id": "ue1", "active": True}, {"id": "ue1", "active": [], "allowed": []})
    ok(api.put("/network", json=BODY | {"target": 9}))
    ok(api.post("/reset"))
    assert places() == {("bs1", 1), ("bs1", 3)}
    assert status(api)["ues"]["ue1"]["allowed"] == {"bs1": [1, 3]}
    patch(api, {"id": "ue1", "allowed": {"bs1": 2.0, "bs2": "all"}})
    assert places() == {("bs1", 2), *(("bs2", beam) for beam in range(4))}
    patch(api, {"id": "ue1", "allowed": {}})
    assert play(api)["unserved"] == ["ue1"]
    assert "allowed for ue1" in status(api)["summary"]
    patch(api, {"id": "ue1", "allowed": None})
    assert ("bs1", 0) in places()


def test_not_sent_never_sends_a_ue_beyond_what_is_allowed(api):
    patch(api, {"id": "ue1", "allowed": {"bs2": "all"}})
    answers = [play(api, acks=0, nacks=0) for _ in range(50)]
    assert {answer["assignments"][0]["station"] for answer in answers} == {"bs2"}


def test_a_ue_whose_stations_are_down_is_unserved():
    now = [0.0]
    (ledger := Ledger(ControllerState(), lambda: now[0])).configure(network())
    ledger.change_ues([satcts.UeChange(id="ue1", allowed={"bs2": "all"})])
    for slot in range(1, 5):
        answer = ledger.assign(slot).answer("bs1")
        results = [{"ue": row["ue"], "outcome": "ack"} for row in answer["assignments"]]
        ledger.report(satcts.Feedback(slot=slot, station="bs1", results=results))
        now[0] += 1000
        ledger.expire()
    assert answer["unserved"] == ["ue1"]


def test_measurements_are_of_any_ue_and_a_repeat_changes_nothing(api):
    play(api, 2)
    patch(api, {"id": "late", "join": True, "active": False})
    levels = [{"ue": "late", "beam": beam, "rsrp_dbm": -70 - beam} for beam in (2, 1)]
    for slot in (2, 2, 1):
        ok(api.post("/feedback", json={"slot": slot, "station": "bs2", "measurements": levels}))
    now = status(api)
    assert (now["measurements"], now["observations"]) == (2, 40)
    strongest = {"station": "bs2", "beam": 1, "slot": 2, "rsrp_dbm": -71, "snr_db": None}
    assert (now["ues"]["late"]["strongest"], now["ues"]["ue1"]["strongest"]) == (strongest, None)


def feedback(*results, **measured):
    good = {"ue": "ue2", "acks": 1, "nacks": 1}
    level = {"ue": "ue2", "beam": 0, "snr_db": 3, "station": "bs1"}
    measurements = [level, level | measured] if measured else [level]
    return "/feedback", {"slot": 1, "results": [good, *results], "measurements": measurements}


def ues(**change):
    return "/ues", {"ues": [{"id": "ue2", "active": False}, {"id": "x", "join": True}, change]}


MISTAKES = [
    (feedback({"ue": "ue1", "outcome": "ack", "acks": 1}), 422, "results.1: give outcome or"),
    (feedback({"ue": "ue1", "acks": 1}), 422, "both acks and nacks"),
    (feedback({"ue": "ue1", "acks": -1, "nacks": 0}), 422, "results.1.acks"),
    (feedback({"ue": "ue1", "acks": 1, "nacks": 0.5}), 422, "results.1.nacks"),
    (feedback({"ue": "ue1", "acks": True, "nacks": 0}), 422, "results.1.acks"),
    (feedback({"ue": "ue1", "acks": MAX_COUNT + 1, "nacks": 0}), 422, str(MAX_COUNT)),
    (feedback({"ue": "ue2", "acks": 2, "nacks": 0}), 409, "its counts added up"),
    (feedback({"ue": "ue1", "acks": 1, "nacks": 0, "rate_index": 3}), 422, "from 0 to 2"),
    (feedback(ue="x"), 404, "measurements.1.ue: unknown ue 'x'; use one of"),
    (feedback(beam=4), 422, "measurements.1.beam: there is no beam 4; beam runs from 0 to 3"),
    (feedback(rsrp_dbm=-70), 422, "one of rsrp_dbm and snr_db"),
    (("/feedback", {"slot": 1, "measurements": {"ue": "ue1", "beam": 0}}), 422, "one of rsrp_dbm"),
    (feedback(snr_db="3"), 422, "measurements.1.snr_db"),
    (feedback(station=None), 422, "measurements.1.station: name the station"),
    (("/feedback", {"slot": 1}), 422, "results is missing"),
    (ues(id="y"), 404, '"join": true'),
    (ues(id="ue1", active="no"), 422, "ues.2.active"),
    (ues(id="ue1", alowed={}), 422, "ues.2.alowed: unknown field"),
    (ues(id="ue1", allowed={"bs3": "all"}), 404, "ues.2.allowed: unknown station"),
    (ues(id="ue1", allowed={"bs1": [4]}), 422, "ues.2.allowed.bs1: there is no beam 4"),
    (ues(id="ue1", allowed={"bs1": [-1]}), 422, "ues.2.allowed.bs1.0"),
    (ues(id="ue1", allowed={"bs1": "any"}), 422, 'a list of beams, or "all"'),
    (("/network", BODY | {"rates": "nr-64"}), 422, "rates: 'nr-64' is neither"),
    (("/network", BODY | {"sharing": "tdma"}), 422, "sharing: Input should be 'beam' or"),
]


def test_bad_input_is_named_and_changes_nothing(api):
    def everything():
        return status(api) | {"idle_s": 0}, ok(api.get("/ues")), ok(api.get("/network"))

    api.post("/assign")
    before = everything()
    for (path, body), code, words in MISTAKES:
        method = {"/ues": "PATCH", "/network": "PUT"}.get(path, "POST")
        refusal = api.request(method, path, json=body)
        assert (refusal.status_code, words in refusal.json()["detail"]) == (code, True), (
            refusal.text
        )
        assert everything() == before, body


def test_many_stations_may_change_ues_at_once(api):
    def own(number):
        for active in (True, False):
            patch(api, {"id": f"x{number}", "join": True, "active": active})

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(own, range(24)))
    idle = {ue["id"] for ue in ok(api.get("/ues"))["ues"] if not ue["active"]}
    assert idle == {f"x{number}" for number in range(24)}


def test_the_limits_on_joining_and_on_measurements(api):
    joins = [{"id": f"x{index}", "join": True} for index in range(MAX_UES)]
    assert "join: ues: List should have at most 4096" in api.patch("/ues", json={"ues": joins}).text
    levels = [{"ue": "ue1", "beam": 0, "snr_db": 1}] * (MAX_MEASUREMENTS + 1)
    refusal = api.post("/feedback", json={"slot": 1, "measurements": levels})
    assert f"measurements: List should have at most {MAX_MEASUREMENTS}" in refusal.text
    assert ok(api.get("/network"))["ues"] == BODY["ues"]


def test_the_stream_says_all_of_it(api):
    ok(api.put("/network", json=CELL))
    with connect(str(api.base_url).replace("http", "ws") + "/stream?station=bs1") as stream:

        def next_with(key):
            while not (message := json.loads(stream.recv(30))).get(key):
                pass
            return message

        stream.send(json.dumps({"ues": [{"id": "a", "join": True}]}))
        slot = next_with("assignments")["slot"]
        told = {"slot": slot, "results": [{"ue": "a", "acks": 5, "nacks": 2}]}
        told["measurements"] = [{"ue": "b", "beam": 0, "snr_db": 9}]
        stream.send(json.dumps([{"ues": [{"id": "b", "join": True, "active": False}]}, told]))
        assert next_with("ues")["ues"] == [{"id": "b", "active": False, "allowed": None}]
        assert next_with("accepted")["accepted"] == 1
        stream.send(json.dumps({"ues": [{"id": "a", "active": 3}]}))
        assert "ues.0.active" in next_with("code")["detail"]
    assert (status(api)["observations"], status(api)["measurements"]) == (7, 1)


def test_the_client_says_all_of_it(api):
    with satcts.Client(str(api.base_url)) as client:
        shown = client.set_network(satcts.Network(**CELL | {"rates": "dmg-sc"}))
        assert (shown.rates[-1], shown.target, shown.sharing) == (4620, None, "time")
        client.change_ues([satcts.UeChange(id="a", join=True, allowed={"bs1": [0]})])
        assert client.change_ues([satcts.UeChange(id="a", active=True)]).ues[0].allowed
        assert client.change_ues([satcts.UeChange(id="a", allowed=None)]) == client.ues()
        assert client.ues().ues[0].allowed is None
        slot = client.assign().slot
        client.feedback(satcts.Feedback(slot=slot, results=[]))
        level = satcts.Measurement(ue="a", beam=0, snr_db=0)
        client.feedback(satcts.Feedback(slot=slot, measurements=[level]))
        client.feedback(
            satcts.Feedback(slot=slot, results=[satcts.Result(ue="a", acks=0, nacks=2)])
        )
        assert (client.status().observations, client.status().ues[0].strongest.snr_db) == (2, 0)


def test_rate_tables_have_the_standards_values():
    spots = {
        "nr-64qam": (29, {0: 0.2344, 9: 1.3262, 16: 2.5703, 17: 2.5664, 28: 5.5547}),
        "nr-256qam": (28, {0: 0.2344, 5: 1.4766, 20: 5.332, 26: 7.1602, 27: 7.4063}),
        "nr-low-se": (29, {0: 0.0586, 2: 0.0977, 5: 0.1934, 15: 1.3281, 28: 4.5234}),
        "dmg-sc": (12, {0: 385, 4: 1251.25, 8: 2502.5, 11: 4620}),
    }
    for name, (size, values) in spots.items():
        rates = network(rates=name).rates
        assert (len(rates), {index: rates[index] for index in values}) == (size, values)
    assert spots.keys() == RATE_TABLES.keys()


def test_the_whole_of_table_1(data):
    with (data / "field/mcs.csv").open() as file:
        assert network(rates="nr-64qam").rates == [float(r["rate"]) for r in csv.DictReader(file)]


def strongest_after(api, field, levels):
    slot = ok(api.post("/assign", json={}))["slot"]
    measured = [{"ue": "ue1", "beam": n, field: x, "station": "bs1"} for n, x in enumerate(levels)]
    results = [{"ue": ue, "outcome": "ack"} for ue in BODY["ues"]]
    body = json.dumps({"slot": slot, "results": results, "measurements": measured})
    assert ok(api.post("/feedback", content=body))["accepted"] == 5
    return (status(api)["ues"]["ue1"]["strongest"] or {}).get(field)


@pytest.mark.parametrize(("field", "level"), [("rsrp_dbm", -90), ("snr_db", 12)])
def test_a_code_for_unknown_is_not_believed_and_costs_no_result(api, field, level):
    codes = [255, 32767, -32768, 2**31 - 1, 1e300, float("nan"), float("-inf"), None, []]
    for code in codes + [114, 99] * (field == "rsrp_dbm"):
        assert strongest_after(api, field, [code]) is None
    for code in [*codes, 114, 127] + [0] * (field == "rsrp_dbm"):
        assert strongest_after(api, field, [code, level, code]) == level
    assert status(api)["measurements"] == len(codes) + 2 + (field == "rsrp_dbm")


@pytest.mark.parametrize(
    ("field", "levels"),
    [
        ("rsrp_dbm", [-44, -140]),
        ("rsrp_dbm", [70, 9]),
        ("rsrp_dbm", [8, -20]),
        ("snr_db", [200, 140]),
    ],
)
def test_levels_with_a_fixed_offset_are_believed(api, field, levels):
    assert strongest_after(api, field, levels) == levels[0]
    assert status(api)["measurements"] == 2


def test_the_target_changes_alone_and_a_put_says_whom_it_drops(api, caplog):
    patch(api, {"id": "new\u00e9, one", "join": True}, {"id": "other", "join": True})
    for target in (3.5, None):
        changed = ok(api.patch("/network", json={"target": target}))
        assert (changed["target"], len(changed["ues"])) == (target, 7)
    assert api.patch("/network", json={"ues": []}).status_code == 422
    kept = api.put("/network", json=BODY | {"ues": ["ue1", "new\u00e9, one", "other"]})
    assert "Satcts-Dropped-UEs" not in kept.headers
    dropped = api.put("/network", json=BODY | {"ues": ["ue1", "other"]})
    assert dropped.headers["Satcts-Dropped-UEs"] == "new%C3%A9%2C%20one"
    with satcts.Client(str(api.base_url)) as client:
        client.set_network(network())
    assert caplog.text.count("drops UEs that had joined: other") == 2  # The controller's, and ours.
