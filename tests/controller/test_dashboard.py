"""The page, in a real browser."""

import re
import shutil
import subprocess

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from satcts import Client, Feedback, Measurement, UeChange
from tests.controller.test_ue_views import play
from tests.support import BODY, ROOT, eventually

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if path is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        spare = "--disable-gpu", "--disable-software-rasterizer"
        yield playwright.chromium.launch(executable_path=path, args=spare)


@pytest.fixture
def page(browser):
    with browser.new_page() as page:
        faults = []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))

        def refuse(route):
            faults.append(route.request.url)
            route.abort()

        page.route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), refuse)
        yield page
    assert not faults


def column(page, name, ue=None):
    row = f'tr[data-ue="{ue}"]' if ue else "tr"
    return page.locator(f'#ues {row} td[data-column="{name}"]')


def drawn(page, chart, meta):
    """The x and y of each trace of that kind."""
    traces = f"document.getElementById('{chart}').data?.filter((trace) => trace.meta === '{meta}')"
    return page.evaluate(f"{traces}.map(({{x, y}}) => [x, y])") or []


@pytest.mark.slow
def test_a_station_with_rate_control_shows_the_rates_that_it_sent(page, api):
    def shown_after_a_slot():  # Slots must keep coming, since a silent network shows no figures.
        answer = api.post("/assign", json={}).json()
        results = [
            {"ue": row["ue"], "acks": 1, "nacks": 0, "rate_index": index}
            for row in answer["assignments"]
            for index in (0, 2)
        ]
        feedback = {"slot": answer["slot"], "results": results, "rate_control": True}
        api.post("/feedback", json=feedback).raise_for_status()
        return column(page, "rate", "ue1").text_content()

    page.goto(str(api.base_url))
    eventually(lambda: shown_after_a_slot() == "9.00")


@pytest.mark.slow
def test_a_ue_that_is_short_of_its_target_keeps_the_headline_from_being_met(page, api):
    def headline_after_a_slot():
        answer = api.post("/assign", json={}).json()
        results = [{"ue": row["ue"], "acks": 3, "nacks": 1} for row in answer["assignments"]]
        api.post("/feedback", json={"slot": answer["slot"], "results": results}).raise_for_status()
        return page.locator("#headline").text_content()

    api.patch("/network", json={"target": 1}).raise_for_status()
    page.goto(str(api.base_url))
    eventually(lambda: headline_after_a_slot() == "Target met")
    api.patch("/ues", json={"ues": [{"id": "ue1", "target": 11}]}).raise_for_status()
    eventually(lambda: headline_after_a_slot() == "Some UEs are short")
    assert re.fullmatch(r"✕ \S+ of 11", column(page, "throughput", "ue1").text_content())


def test_a_running_demo(page, spawn, tmp_path):
    ues = ["<b>ue</b>", *(f"ue{index}" for index in range(2, 101))]
    rows = [
        f"{ue},<i>bs</i>,{beam},{40 * ((beam + n) % 3 == 0)}"
        for n, ue in enumerate(ues)
        for beam in range(120)
    ]
    (sweep := tmp_path / "sweep.csv").write_text("\n".join(["ue,station,beam,snr_db", *rows]))
    options = "--port=0", "--target=2", "--pace-ms=50", "--channels", sweep
    demo = spawn("demo", *options, stderr=subprocess.PIPE)
    page.goto(next(line for line in demo.stderr if "http://" in line).split()[3])

    expect(page.locator("#headline")).to_contain_text("Target met")
    expect(page.locator("#ues tr")).to_have_count(100)
    page.fill("#search", "<B>")
    expect(column(page, "id")).to_have_text(["<b>ue</b>"])
    column(page, "id").click()
    expect(page.locator("#ue-name")).to_have_text("<b>ue</b>")
    expect(page.locator("#timeline")).to_contain_text("<i>bs</i>")
    expect(page.locator("#beliefs")).to_contain_text("Throughput at <i>bs</i>")
    expect(page.locator("#floor-card")).to_be_hidden()
    expect(page.locator("#map .ytick text").first).to_have_text("<b>ue</b>")
    expect(page.locator("#stations td").first).to_have_text("<i>bs</i>")
    expect(page.locator("#history .legend")).to_contain_text("Thompson")
    assert page.locator("b, i").count() == 0

    page.fill("#target", "13")
    page.click("text=Set")
    expect(page.locator("#headline")).to_have_text("Target out of reach")

    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).not_to_have_css("background-color", light)
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")

    demo.terminate()
    expect(page.locator("#headline")).to_have_text("Disconnected")
    expect(page.locator("#live")).to_have_class("stale")


def test_the_token_the_empty_states_and_the_offline_docs(page, serve):
    api = serve(token="secret")
    page.goto(str(api.base_url))
    for token, shown in (("wrong", "That token was refused"), ("secret", "No network yet")):
        page.fill("#token", token)
        page.click("text=Sign in")
        expect(page.locator("#summary")).to_contain_text(shown)
    api.put("/network", json=BODY, headers={"Authorization": "Bearer secret"})
    expect(page.locator("#headline")).to_have_text("Waiting for the stations")
    expect(page.locator("#throughput")).to_have_text("–")
    api.put("/network", json=BODY | {"ues": []}, headers={"Authorization": "Bearer secret"})
    expect(page.locator("#headline")).to_have_text("No UEs")
    page.click("text=REST API")
    expect(page.locator(".opblock-summary-path").first).to_contain_text("/network")


@pytest.mark.slow
def test_the_example_stack_with_a_ue_that_idles_and_one_that_joins(page, spawn, spawn_controller):
    _, url = spawn_controller("--scenario", ROOT / "examples/stack.toml")
    page.goto(url)
    expect(page.locator("#headline")).to_have_text("No UEs")
    radio = "--id=gnb", "--radio=my_stack:MyStack"
    spawn("station", "--controller", url, *radio, cwd=ROOT / "examples")

    expect(column(page, "station", "phone")).to_have_text("idle")
    expect(column(page, "station", "tablet")).to_have_text("gnb, 50% of the time")
    expect(page.locator("#context")).to_contain_text("3 UEs, 1 idle · shared in time")
    expect(page.locator("#headline")).to_contain_text("Running")
    expect(page.locator("#throughput-note")).to_have_text("no target")
    column(page, "id", "tablet").click()
    expect(page.locator("#ue-name")).to_have_text("tablet")
    expect(page.locator("#ue-facts")).to_be_empty()

    with Client(url) as client:
        ues = {ue.id: ue for ue in client.status().ues}
        assert ues["laptop"].throughput > 2 * ues["tablet"].throughput > 0
        client.change_ues([UeChange(id="tablet", allowed={"gnb": [0]})])
        level = Measurement(ue="tablet", beam=0, rsrp_dbm=-71)
        client.feedback(Feedback(slot=client.status().slot, measurements=[level]))
        facts = "Allowed beams: gnb: 0. Strongest reported: gnb beam 0, at -71 dBm."
        expect(page.locator("#ue-facts")).to_have_text(facts)
        expect(page.locator("#timeline")).to_contain_text("RSRP (dBm)")
        for text, target in (("1", 1), ("", None)):
            page.fill("#target", text)
            page.click("text=Set")
            eventually(lambda target=target: client.network().target == target)
        assert client.network().sharing == "time"


@pytest.mark.slow
def test_a_beam_is_seen_following_a_ue_along_the_street(page, spawn):
    options = "--port=0", "--transport=stream", "--scenario", ROOT / "examples/moving.toml"
    demo = spawn("demo", *options, stderr=subprocess.PIPE)
    page.goto(next(line for line in demo.stderr if "http://" in line).split()[3])
    column(page, "id", "ue4").click()
    expect(page.locator("#ue-name")).to_have_text("ue4")

    def drawn_at_bs2():
        slots, beams = np.array(drawn(page, "timeline", "beam")[0], float)
        at_bs2 = beams // 64 == 1
        return at_bs2.sum() > 120 and (slots[at_bs2], beams[at_bs2])

    # It walks at about 3 beams in 1,000 slots.
    assert 0.001 < np.polyfit(*eventually(drawn_at_bs2), 1)[0] < 0.006

    def car_and_tips():
        script = "document.getElementById('floor').data.map(({meta, x, y}) => [meta, x, y])"
        traces = page.evaluate(script)
        (car,) = [(x[0], y[0]) for meta, x, y in traces if meta == "ues"]
        lobes = [zip(x, y, strict=True) for meta, x, y in traces if meta == "beams"]
        points = [point for lobe in lobes for point in lobe if None not in point]
        assert np.hypot(*(np.array(points) - car).T).min() < 1e-6
        return car

    assert drawn(page, "floor", "stations") == [[[0, 0, 0], [-50, 0, 50]]]
    first = car_and_tips()
    eventually(lambda: abs(car_and_tips()[1] - first[1]) > 5)


def test_a_blocked_ue_comes_first_with_its_cause_and_a_reload_keeps_its_history(page, serve):
    api = serve()
    stations = [{"id": "bs1", "beams": 3}]
    api.put("/network", json=BODY | {"ues": ["a", "b", "c"], "stations": stations, "rates": [8]})
    changes = [{"id": ue, "allowed": {"bs1": [beam]}} for beam, ue in enumerate("abc")]
    api.patch("/ues", json={"ues": changes}).raise_for_status()
    api.patch("/network", json={"target": 4}).raise_for_status()
    play(api, 80, acks=lambda row: 4)

    def blocked(row):
        return {"a": 4, "b": 0, "c": 3}[row["ue"]]

    def shown_after_a_slot(selector):
        play(api, 1, blocked)
        return page.locator(selector).text_content()

    play(api, 210, blocked)
    page.goto(str(api.base_url))
    headline = "Target met, but 1 UE gets next to nothing"
    eventually(lambda: shown_after_a_slot("#headline") == headline)
    expect(column(page, "id")).to_have_text(["b", "c", "a"])
    expect(column(page, "cause")).to_have_text(["Blocked", "", ""])
    expect(page.locator("#explanation")).to_contain_text("gave 8.00 bit/symbol until about slot 80")
    expect(page.locator("#summary")).to_contain_text("bit/symbol per UE")
    titles = page.locator('#live [class$="title"] text').all_text_contents()
    assert {"Time (slots)", "BLER(%)", "MCS(index)", "Throughput(bit/symbol)"} <= set(titles)

    page.click("th[data-column=id]")
    expect(column(page, "id")).to_have_text(["a", "b", "c"])
    page.click("th[data-column=id]")
    expect(column(page, "id")).to_have_text(["c", "b", "a"])
    column(page, "id", "c").click()
    expect(page.locator("#ue-name")).to_have_text("c")
    page.reload()
    expect(page.locator("#ue-name")).to_have_text("c")
    ((_, throughput),) = drawn(page, "timeline", "throughput")
    assert throughput[:12] == [8] * 8 + [6] * 4


@pytest.mark.slow
def test_a_thousand_ues_can_be_searched_and_all_shown(page, serve):
    api, ues = serve(), [f"u{index}" for index in range(1000)]
    stations = [{"id": f"s{index}", "beams": 256} for index in range(4)]
    api.put("/network", json=BODY | {"ues": ues, "stations": stations, "rates": [8]})
    play(api, 25, acks=lambda row: 0 if row["ue"] == "u987" else 4)
    page.goto(str(api.base_url))

    def worst_after_a_slot():
        play(api, 1, acks=lambda row: 0 if row["ue"] == "u987" else 4)
        return column(page, "id").all_text_contents()[:1]

    eventually(lambda: worst_after_a_slot() == ["u987"])
    expect(page.locator("#ues tr")).to_have_count(100)
    page.click("text=Show all 1,000")
    expect(page.locator("#ues tr")).to_have_count(1000)
    page.fill("#search", "u99")
    expect(page.locator("#ues tr")).to_have_count(11)


@pytest.mark.slow
def test_a_recorded_run_opens_and_stands_beside_another(page, spawn_controller, tmp_path):
    _, url = spawn_controller("--state", tmp_path, "--record", "--label=<b>first</b>")
    with httpx.Client(base_url=url, trust_env=False) as api:
        api.put("/network", json=BODY | {"rates": [8]}).raise_for_status()
        for label, acks in (("second", 1), ("third", 2), (None, 4)):
            play(api, 30, lambda row, acks=acks: acks)
            if label:
                api.post("/runs", json={"label": label}).raise_for_status()
    page.goto(url)
    page.select_option("#versus", label="Run 1: <b>first</b>")
    expect(page.locator("#comparison")).to_contain_text("Run 3 (sat-cts, seed 1) gave 8.00")
    expect(column(page, "other", "ue1")).to_have_text("2.00")
    expect(page.locator("#history .legend")).to_contain_text("Run 1: <b>first</b>")
    slots = [65, 75, 85]  # Both begin where the present run does.
    assert drawn(page, "timeline", "throughput") == [
        [[slot + 1 for slot in slots], [value] * 3] for value in (8, 2)
    ]

    page.select_option("#run", "2")
    page.reload()
    expect(page.locator("#headline")).to_have_text("Run 2: second")
    expect(column(page, "throughput", "ue1")).to_have_text("4.00")
    expect(page.locator("#target-form")).to_be_hidden()
    assert page.locator("b").count() == 0

    page.goto(f"{url}/#run=9")
    expect(page.locator("#problem")).to_contain_text("That run cannot be shown")
