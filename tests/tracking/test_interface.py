"""MLflow's own interface and model server, as a user meets them."""

import os
import re
import subprocess
import sys

import numpy as np
import psutil
import pytest
import requests

import bcibench as library
from support.browser import browser_page, free_port, photograph
from support.cli import SMALL, bcibench, spawn, wait_until
from support.signals import noise

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _a_store_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlruns/mlflow.db")


@pytest.fixture
def servers():
    started = []
    yield started
    for process in started:
        for each in [*psutil.Process(process.pid).children(recursive=True), process]:
            each.kill()
        process.communicate()


def answers(url):
    try:
        return requests.get(url, timeout=5).ok
    except requests.ConnectionError:
        return False


def test_the_printed_address_is_a_leaderboard_on_which_two_runs_can_be_compared(servers):
    runs = [
        bcibench("run", SMALL, line).result
        for line in (
            "model=csp_lda preprocessing=bandpass",
            "model=csp_lda preprocessing=[notch,bandpass] preprocessing.bandpass.low=4",
            "preprocessing=[bandpass,zscore] training=cosine training.epochs=20",
        )
    ]
    grid = bcibench("run -m model=tangent_space,fbcsp preprocessing=bandpass,filter_bank", SMALL).result
    search = bcibench("run -m search=custom search.trials=3 model=knn model.k=1,3,5", SMALL).result
    table = bcibench(
        "reproduce visual_baselines dataset=synthetic rows=[SVM_universal] protocol.repeats=1 "
        "columns=[presentation]"
    ).result
    expected = {each["run_id"]: each["score"] for each in [*runs, *grid["jobs"]]}
    expected[search["search"]["winner_run_id"]] = search["score"]
    expected |= {cell["run_id"]: cell["ours"] / 100 for cell in table["cells"]}

    servers.append(server := spawn(f"ui port={free_port()}"))
    address = re.search(r"http://\S+", server.stdout.readline())[0]
    wait_until(lambda: answers(address), server)
    with browser_page(1366, 768) as page:
        page.goto(address)
        page.get_by_text(f"{len(expected)} matching runs").wait_for()
        page.get_by_text("Group: dataset: synthetic, dataset.root:").wait_for()
        page.get_by_text("MLflow Assistant").wait_for()
        table_box = page.locator(".ag-root").first.bounding_box()
        last_box = page.locator('.ag-header-cell[col-id="params.`protocol`"]').bounding_box()
        assert last_box["x"] + last_box["width"] <= table_box["x"] + table_box["width"]
        page.get_by_role("button", name="Close").last.click()  # the assistant
        page.set_viewport_size({"width": 1680, "height": 720})

        def column(name):
            cells = page.locator(f'.ag-row [col-id="{name}"]')
            found = cells.evaluate_all(
                "all => all.map(c => [c.parentElement.getAttribute('row-id'), c.innerText, "
                "+c.parentElement.getAttribute('row-index')])"
            )
            rows = sorted(found, key=lambda cell: cell[2])
            # A run's row has the id GROUP.RUN_ID, and the group's own row is left out.
            return {row[-32:]: text for row, text, _ in rows if row[-32:] in expected}

        wait_until(lambda: set(column("attributes.`Models`").values()) == {"model"}, seconds=30)
        scores = {run: float(text) for run, text in column("metrics.`score`").items()}
        assert scores == pytest.approx(expected) and list(scores.values()) == sorted(scores.values())[::-1]
        assert len(set(column("attributes.`Run Name`").values())) == len(expected)
        assert column("params.`model`")[runs[2]["run_id"]] == "EEGNet"
        assert column("params.`protocol`")[runs[2]["run_id"]] == "SubjectKFold"
        assert all(text.startswith("synthetic") for text in column("attributes.`Dataset`").values())
        photograph(page, "leaderboard")

        for run in runs[:2]:
            page.locator(f'.ag-row[row-id$="{run["run_id"]}"] input[type=checkbox]').first.check()
        page.get_by_role("button", name="Compare", exact=True).click()
        row = page.locator("tr", has_text="preprocessing.bandpass.low").first
        assert sorted(row.inner_text().split()[1:]) == ["4.0", "8.0"]

        page.goto(re.search(r"http://\S+", bcibench("run model=knn name=linked", SMALL).stdout)[0])
        page.get_by_role("heading", name="linked").wait_for()


def test_a_registered_model_is_served_with_the_decoders_probabilities(servers, store):
    done = bcibench("run preprocessing=[bandpass,zscore] training.epochs=2 final=true", SMALL)
    register = f"import mlflow; mlflow.register_model('runs:/{done.result['run_id']}/model', 'hands')"
    port = free_port()
    serve = f"-m mlflow models serve -m models:/hands/1 --env-manager local -h 127.0.0.1 -p {port}"
    env = {**os.environ, "PATH": f"{sys.prefix}/bin{os.pathsep}{os.environ['PATH']}"}
    subprocess.run([sys.executable, "-c", register], check=True, capture_output=True)
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    servers.append(server := subprocess.Popen([sys.executable, *serve.split()], env=env, **output))
    wait_until(lambda: answers(f"http://127.0.0.1:{port}/ping"), server)

    x = 2e-5 * noise(3, 12, 384)
    answer = requests.post(f"http://127.0.0.1:{port}/invocations", json={"inputs": x.tolist()})
    np.testing.assert_allclose(
        answer.json()["predictions"], library.load(done.out).predict_proba(x), atol=1e-6
    )
    refused = requests.post(f"http://127.0.0.1:{port}/invocations", json={"inputs": (1e6 * x).tolist()})
    assert refused.status_code == 400 and "unit is probably wrong" in refused.text
