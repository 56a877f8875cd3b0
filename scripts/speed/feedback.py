"""The delay of `bcibench calibrate`, from a sample's arrival until Chromium has painted its feedback."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

from timing import Rival, Row, duration, ratio

sys.path.append(str(Path(__file__).parents[2] / "tests"))


def feedback(_: Rival | None) -> Iterator[Row]:
    """The page measures it itself. The simulated person runs in real time for the round that counts."""
    from support.browser import browser_page
    from support.calibration import Tab, calibrating

    for name, recipe in {"the default decoder": [], "experiment=online": ["experiment=online"]}.items():
        out, words = Path(f"session {len(recipe)}"), ["stream=demo", "trials=8", "feedback_trials=4", *recipe]
        with calibrating(out, *words, "demo.speed=12") as (_, url), Tab(url) as tab:
            tab.record()
            tab.train()
        with calibrating(out, *words) as (process, url), browser_page(1920, 1080) as page:
            page.goto(url)
            page.get_by_text("4 Feedback").click()
            page.get_by_text("Start a round").click()
            page.get_by_text("of 8 new cues").wait_for(timeout=120_000)
            page.get_by_text("Finish").click()
            process.wait()
        result = json.loads((out / "result.json").read_text())
        work = f"feedback drawn {result['n_drawn']} times, {name}"
        yield [f"{work}: p50", duration(result["delay_p50_ms"] / 1e3), "", "", ""]
        yield ratio("the same: p99", result["delay_p99_ms"] / 1e3, "the limit", 0.1)
