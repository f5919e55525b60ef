import asyncio
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.policies import POLICIES
from shared import limits
from tests.support import BODY, eventually, results_for


def assign(api, **body):
    return api.post("/assign", json=body).raise_for_status().json()


def report(api, answer, **more):
    return api.post(
        "/feedback", json={"slot": answer["slot"], "results": results_for(answer)} | more
    )


def refused(response, status, code):
    assert (response.status_code, response.json()["code"]) == (status, code)
    return response.json()["detail"]


def observations(api):
    return api.get("/status").json()["observations"]


def test_an_empty_controller_says_what_to_do(serve):
    api = serve()
    assert "PUT /network" in refused(api.post("/assign"), 409, "no_network")
    refused(api.get("/network"), 404, "no_network")
    refused(api.get("/nowhere"), 404, "not_found")
    assert api.get("/status").json()["verdict"] == "empty"
    assert api.get("/healthz").is_success
    assert api.get("/metrics").is_success


def test_the_openapi_examples_work_as_pasted(serve):
    api = serve()
    paths = api.get("/openapi.json").json()["paths"]
    for method, path in (("put", "/network"), ("post", "/assign"), ("post", "/feedback")):
        example = paths[path][method]["requestBody"]["content"]["application/json"]["example"]
        reply = api.request(method, path, json=example).raise_for_status()
    assert reply.json() == {"accepted": 1, "duplicates": 0}


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_runs_a_slot_per_exchange(api, policy):
    api.put("/network", json=BODY | {"policy": policy}).raise_for_status()
    answer = assign(api)
    for _ in range(20):
        answer = report(api, answer, next=True).json()["next"]
    assert (answer["slot"], observations(api)) == (21, 100)


def test_a_slot_is_decided_once_and_reading_changes_nothing(api):
    refused(api.get("/assign"), 404, "no_slot")
    part, whole = assign(api, station="bs2"), assign(api)
    assert part["assignments"] == [row for row in whole["assignments"] if row["station"] == "bs2"]
    assert api.get("/assign").json() == assign(api, slot=1) == whole
    assert api.get("/assign?ue=ue2").json()["assignments"] == whole["assignments"][1:2]
    assert api.get("/assign?slot=2").json()["latest_slot"] == 1
    assert "bs1, bs2" in refused(api.get("/assign?station=x"), 404, "unknown_station")
    assert "ue1, ue2" in refused(api.get("/assign?ue=x"), 404, "unknown_ue")
    refused(api.post("/assign", json={"slot": 3}), 409, "slot_ahead")


def test_the_next_slot_waits_for_every_station(api):
    first, second = assign(api, station="bs1"), assign(api, station="bs2")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(report, api, first, station="bs1", next=True)
        eventually(lambda: observations(api))
        assert api.get("/status").json()["slot"] == 1
        report(api, second, station="bs2")
        assert waiting.result().json()["next"]["slot"] == 2


def test_a_time_out_frees_the_next_slot_and_is_no_nack(api):
    api.put("/network", json=BODY | {"feedback_timeout_ms": 20})
    first = assign(api)
    assert assign(api, slot=2)["slot"] == 2
    assert observations(api) == 0
    assert report(api, first).json()["accepted"] == observations(api) == 5


@pytest.mark.parametrize(
    ("bad", "status", "code"),
    [
        ({"ue": "stranger", "outcome": "ack"}, 404, "unknown_ue"),
        ({"ue": "ue2", "outcome": "ACK"}, 422, "invalid_request"),
        ({"ue": "ue2", "outcome": "ack", "beam": 4}, 422, "unknown_arm"),
        ({"ue": "ue2", "outcome": "ack", "rate_index": 3}, 422, "unknown_arm"),
        ({"ue": "ue1", "outcome": "nack"}, 409, "conflicting_feedback"),
    ],
)
def test_a_request_with_one_bad_result_changes_nothing(api, bad, status, code):
    results = [{"ue": "ue1", "outcome": "ack"}, bad]
    refused(report(api, assign(api), results=results), status, code)
    assert observations(api) == 0


def test_a_station_cannot_report_for_another(api):
    refused(report(api, assign(api, station="bs1"), station="bs2"), 422, "not_assigned")


def test_learning_is_discarded_only_when_asked(api):
    report(api, assign(api))
    assert api.put("/network", json=api.get("/network").json()).is_success
    assert api.put("/network", json=BODY | {"target": 5, "ues": ["new", *BODY["ues"]]}).is_success
    for change in ({"rates": [8, 6, 12]}, {"stations": [{"id": "bs1", "beams": 9}]}):
        detail = refused(api.put("/network", json=BODY | change), 409, "would_discard_learning")
        assert "discard_learning=true" in detail
    assert observations(api) == 5
    in_flight = assign(api)
    assert api.put("/network?discard_learning=true", json=BODY | {"rates": [1]}).is_success
    assert report(api, in_flight).is_success
    assert observations(api) == 0
    report(api, assign(api))
    assert observations(api) == 5
    assert api.post("/reset").json()["observations"] == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"policy": "os:getcwd"}, "unknown policy"),
        ({"policy": "satcts"}, "did you mean 'sat-cts'"),
        ({"ues": ["a", "a"]}, "appears 2 times"),
        ({"rates": [0]}, "rates.0"),
        ({"traget": 1}, "traget: unknown field"),
        ({"ues": list(map(str, range(5000)))}, "4096"),
        (
            {"ues": list(map(str, range(4000))), "stations": [{"id": "s", "beams": 2000}]},
            "over the limit",
        ),
    ],
)
def test_a_bad_network_is_refused_with_its_cause(api, change, cause):
    before, response = api.get("/network").json(), api.put("/network", json=BODY | change)
    assert response.status_code == 422
    assert cause in response.json()["detail"]
    assert api.get("/network").json() == before


def test_bodies_that_are_too_large_or_not_json(api):
    chunk = b" " * limits.MAX_BODY_BYTES
    for body in (chunk + b"{}", iter([chunk, b"{}"])):
        refused(api.post("/assign", content=body), 413, "body_too_large")
    for body in (b"{", b"\xff", b"[" * 9999, b'{"slot": NaN}', b'{"station": "\\ud800"}'):
        refused(api.post("/assign", content=body), 422, "invalid_request")


def test_a_thousand_ues_on_2048_beams(serve):
    api, ues = serve(), [f"u{index}" for index in range(1000)]
    stations = [{"id": f"s{index}", "beams": 512} for index in range(4)]
    api.put("/network", json=BODY | {"ues": ues, "stations": stations}).raise_for_status()
    rows = report(api, assign(api), next=True).json()["next"]["assignments"]
    assert len({(row["station"], row["beam"]) for row in rows}) == observations(api) == 1000
    assert api.get("/dashboard/data").json()["map"]["rows"] == 100


def test_too_many_waiting_requests_get_429_but_feedback_gets_through(api, monkeypatch):
    monkeypatch.setattr("controller.web.waiting.MAX_WAITING", 3)
    first = assign(api)

    async def crowd():
        async with httpx.AsyncClient(base_url=api.base_url, trust_env=False) as client:
            asks = [asyncio.create_task(client.post("/assign", json={"slot": 2})) for _ in range(4)]
            await asyncio.wait(asks, return_when=asyncio.FIRST_COMPLETED)
            assert report(api, first, next=True).is_success
            return sorted(reply.status_code for reply in await asyncio.gather(*asks))

    assert asyncio.run(crowd()) == [200, 200, 200, 429]


def test_metrics(api):
    name = 'b"s\\1'
    api.put("/network", json=BODY | {"stations": [{"id": name, "beams": 8}]})
    report(api, assign(api), results=[{"ue": "ue1", "outcome": "dtx"}])
    families = text_string_to_metric_families(api.get("/metrics").text)
    found = {(s.name, *sorted(s.labels.values())): s.value for f in families for s in f.samples}
    assert all(key[0].startswith("satcts_") for key in found)
    assert found["satcts_outcomes_total", name, "dtx"] == found["satcts_slots_total", "cts"] == 1
    assert found["satcts_decision_seconds_count",] == found["satcts_stations_up",] == 1
    assert (found["satcts_target",], found["satcts_throughput",]) == (8, 0)


def test_from_slot_gives_the_present_slot_and_slot_gives_the_one_asked_for(api):
    api.put("/network", json=BODY | {"feedback_timeout_ms": 1})
    first = assign(api, station="bs1")
    for slot in (2, 3):
        assign(api, slot=slot)
    assert report(api, first, station="bs1", next=True).json()["next"]["slot"] == 2
    assert report(api, first, station="bs1", from_slot=2).json()["next"]["slot"] >= 3
    assert assign(api, station="bs1", from_slot=10**6)["slot"] < 10
    refused(api.post("/assign", json={"slot": 1, "from_slot": 1}), 422, "invalid_request")
