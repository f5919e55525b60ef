"""The page, in a real browser."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from satcts import Client, Feedback, Measurement, UeChange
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
        return page.locator("#ues td").nth(3).text_content()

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
    assert re.fullmatch(r"✕ \S+ of 11", page.locator("#ues td").nth(5).text_content())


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

    expect(page.locator("#headline")).to_have_text("Target met")
    expect(page.locator("#ues tr")).to_have_count(100)
    expect(page.locator("#ues td").first).to_have_text("<b>ue</b>")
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

    def cell(ue, column):
        return page.locator("#ues tr", has_text=ue).locator("td").nth(column)

    expect(cell("phone", 1)).to_have_text("idle")
    expect(cell("tablet", 1)).to_have_text("gnb, 50% of the time")
    expect(page.locator("#context")).to_contain_text("3 UEs, 1 idle · shared in time")
    expect(page.locator("#headline")).to_have_text("Running")
    expect(page.locator("#throughput-note")).to_have_text("no target")
    expect(page.get_by_text("Strongest measured")).to_be_hidden()

    with Client(url) as client:
        ues = {ue.id: ue for ue in client.status().ues}
        assert ues["laptop"].throughput > 2 * ues["tablet"].throughput > 0
        client.change_ues([UeChange(id="tablet", allowed={"gnb": [0]})])
        level = Measurement(ue="tablet", beam=0, rsrp_dbm=-71)
        client.feedback(Feedback(slot=client.status().slot, measurements=[level]))
        expect(cell("tablet", 6)).to_have_text("gnb: 0")
        expect(page.get_by_text("gnb: 0, -71 dBm")).to_be_visible()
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
    page.select_option("#followed", "ue4")

    def drawn_at_bs2():
        traces = page.evaluate("document.getElementById('trail').data?.map(({x, y}) => [x, y])")
        points = [np.array(trace).reshape(2, -1) for trace in traces or []]
        at_bs2 = [part[:, part[1] // 64 == 1] for part in points]
        return at_bs2 and at_bs2[0].size and at_bs2[1].shape[1] > 120 and at_bs2

    (measured_at, strongest), (slots, beams) = eventually(drawn_at_bs2)
    # It walks at about 3 beams in 1,000 slots.
    assert 0.001 < np.polyfit(slots, beams, 1)[0] < 0.006
    assert np.median(np.abs(np.interp(measured_at, slots, beams) - strongest)) <= 2
