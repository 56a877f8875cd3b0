"""The four steps in a real browser, with the simulated person."""

import json

import mne
import numpy as np
import pytest
from playwright.sync_api import expect

import bcibench
from support.browser import browser_page, photograph
from support.calibration import calibrating

pytestmark = pytest.mark.slow
expect.set_options(timeout=120_000)
FAST = ["stream=demo", "demo.speed=8", "demo.seed=1", "seed=1"]
BAR_IS_UP = """() => document.getElementById("cue").textContent === "left"
    && document.getElementById("level").getBoundingClientRect().height > 0.2 * innerHeight"""


def record_and_train(page):
    page.get_by_text("Next: cues").click()
    page.get_by_role("button", name="Start", exact=True).click()
    expect(page.locator("#stage")).to_be_visible()
    page.wait_for_timeout(100)
    width, box = page.evaluate("innerWidth"), page.locator("#cue").bounding_box()
    assert box["x"] + box["width"] / 2 == pytest.approx(width / 2, abs=1)
    assert page.evaluate("document.fullscreenElement !== null")
    page.get_by_text("Next: train").click(timeout=120_000)
    page.get_by_role("button", name="Train", exact=True).click()
    expect(page.locator("#verdict")).to_be_visible()


def test_four_steps_end_above_80_percent(tmp_path, store):
    faults = "demo.faults={Oz:humming,FC3:railed,Fp1:flat}"
    with calibrating(tmp_path, *FAST, faults) as (process, url), browser_page(1100, 720) as page:
        asked, problems = [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.goto(url)
        expect(page.locator("#electrodes li", has_text="Oz")).to_contain_text("humming")
        marks = page.locator("#electrodes li").all_text_contents()
        assert [mark for mark in marks if not mark.endswith("good")] == ["Fp1flat", "FC3railed", "Ozhumming"]
        expect(page.locator("#origin")).to_contain_text("synthetic")
        page.wait_for_timeout(500)
        photograph(page, "calibrate_signal")

        record_and_train(page)
        expect(page.locator("#verdict")).to_have_text("This is better than guessing.")
        expect(page.locator("#notes")).to_contain_text("Fp1, FC3 had no contact")

        page.get_by_text("Next: feedback").click()
        page.get_by_text("Start a round").click()
        page.wait_for_function(BAR_IS_UP)
        photograph(page, "calibrate_feedback")
        expect(page.locator("#feedbackHow")).to_contain_text("of 20 new cues")
        assert int(page.locator("#feedbackScore").inner_text().rstrip("%")) > 80
        page.get_by_text("Finish").click()
        expect(page.locator("body")).to_contain_text("The session has ended")
        assert process.wait(60) == 0 and "40 cued trials (synthetic)" in process.stdout.read()
    assert not problems and all(address.startswith(url) for address in asked)

    result = json.loads((tmp_path / "result.json").read_text())
    run = store.run(result["run_id"])
    assert run.data.metrics["feedback_accuracy"] == result["feedback"]["accuracy"] > 0.8
    assert run.data.tags["synthetic"] == "true" and result["n_drawn"] > 100
    assert any(child.data.tags["bcibench.kind"] == "run" for child in store.children(run))
    raw = mne.io.read_raw(tmp_path / "recordings/2-feedback-synthetic_raw.fif", verbose="error")
    live = [row["probabilities"] for row in json.loads((tmp_path / "session.json").read_text())["feedback"]]
    assert bcibench.load(tmp_path).predict_proba(raw) == pytest.approx(np.array(live), abs=1e-3)
    assert bcibench.load(result["run_id"]).provenance.synthetic


def test_a_person_who_ignores_the_cues_is_told_so_and_names_are_text(tmp_path):
    names = ["<img src=x onerror=alert(1)>", "a: ${b} & ü"]
    words = [*FAST, "demo.effect=0", "trials=10", "classes=['{}','{}']".format(*names)]
    # The trials depend on when the browser clicks, and noise passes the test one time in twenty.
    for folder in (tmp_path / "first", tmp_path / "second"):
        with calibrating(folder, *words) as (_, url), browser_page() as page:
            page.goto(url)
            expect(page.locator("#words")).to_have_text(" or ".join(names))
            assert page.locator("img").count() == 0
            record_and_train(page)
            expect(page.locator("#verdict")).to_contain_text("This ")
            verdict = page.locator("#verdict").inner_text()
        if "This is chance" in verdict:
            break
    assert "This is chance" in verdict
    assert sorted(bcibench.load(folder).classes) == names


def test_closing_the_tab_pauses_and_another_goes_on(tmp_path):
    with calibrating(tmp_path, *FAST, "trials=5") as (_, url), browser_page() as page:
        page.goto(url)
        page.get_by_text("Next: cues").click()
        page.get_by_role("button", name="Start", exact=True).click()
        expect(page.locator("#count")).to_contain_text("2 of 10")
        page.keyboard.press("Space")
        expect(page.locator("#message")).to_contain_text("Paused")
        page.get_by_role("button", name="Go on").click()
        expect(page.locator("#count")).to_contain_text("5 of 10")
        other = page.context.new_page()
        page.close()
        other.wait_for_timeout(1000)
        assert not list(tmp_path.glob("recordings/*.partial"))
        other.goto(url)
        other.get_by_role("button", name="Go on").click()
        expect(other.locator("#recorded")).to_have_text("10 of 10 trials are recorded.")
