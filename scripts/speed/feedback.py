"""Benchmark the delay of `bcibench calibrate`, from a sample's arrival until its feedback is on the page.

`calibrate` serves a web page that first records cued trials, trains a decoder on them, and then shows the
decoder's output as live feedback. Here a simulated person gives the EEG, and headless Chromium shows the
page. The page measures the delay of each frame itself, and the command's result.json has the percentiles.
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from timing import BraindecodeProcess, Row, compare_times, format_duration

# The tests' `support` package has the code that drives `calibrate` and the browser.
sys.path.append(str(Path(__file__).parents[2] / "tests"))

DELAY_LIMIT_SECONDS = 0.1
# The decoders that are timed: each one's name in the table, and the overrides that choose it.
DECODER_OVERRIDES = {"the default decoder": [], "experiment=online": ["experiment=online"]}


def time_feedback(_: BraindecodeProcess | None) -> Iterator[Row]:
    """Yield the median and the 99th percentile of the delay, for each decoder."""
    for index, (name, decoder_overrides) in enumerate(DECODER_OVERRIDES.items()):
        session_folder = Path(f"session {index}")
        overrides = ["stream=demo", "trials=8", "feedback_trials=4", *decoder_overrides]
        _record_and_train(session_folder, overrides)
        result = _run_feedback_round(session_folder, overrides)

        work = f"feedback drawn {result['n_drawn']} times, {name}"
        yield Row(f"{work}: p50", format_duration(result["delay_p50_ms"] / 1e3))
        yield compare_times("the same: p99", result["delay_p99_ms"] / 1e3, "the limit", DELAY_LIMIT_SECONDS)


def _record_and_train(session_folder: Path, overrides: list[str]) -> None:
    """Record the cued trials and train. This is not timed, so it runs fast and without a browser."""
    from support.calibration import Tab, calibrating

    with calibrating(session_folder, *overrides, "demo.speed=12") as (_, url), Tab(url) as tab:
        tab.record()
        tab.train()


def _run_feedback_round(session_folder: Path, overrides: list[str]) -> dict[str, Any]:
    """Reopen the session in Chromium, run a round of feedback in real time, and return its result.json."""
    from support.browser import browser_page
    from support.calibration import calibrating

    with calibrating(session_folder, *overrides) as (process, url), browser_page(1920, 1080) as page:
        page.goto(url)
        page.get_by_text("4 Feedback").click()
        page.get_by_text("Start a round").click()
        page.get_by_text("of 8 new cues").wait_for(timeout=120_000)  # in ms; this text ends the round
        page.get_by_text("Finish").click()
        process.wait()
    return json.loads((session_folder / "result.json").read_text())
