import gc
import ipaddress
import os
import socket
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import bcibench  # noqa: F401  (switches telemetry off before anything imports MLflow)
from bcibench.reports.run_plots import plot_run
from support.cli import bcibench as command

os.environ["LSLAPICFG"] = str(Path(__file__).parent / "support" / "loopback_lsl.cfg")
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[name] = "1"
settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_finish():
    """Spare the garbage collector the libraries' million objects."""
    gc.freeze()


@pytest.fixture(scope="module", autouse=True)
def _freeze_late_imports():
    """Do the same for the libraries, such as Lightning and MLflow, that are imported on first use."""
    yield
    gc.collect()
    gc.freeze()


def plot_on_request(result, folder):
    """Plots cost more than most tests' training, so only runs into a folder "plotted..." draw them."""
    if folder.parent.name.startswith("plotted"):
        plot_run(result, folder)


@pytest.fixture(scope="session", autouse=True)
def _own_world(tmp_path_factory):
    """A store, cache and working folder of the tests' own, and no address but this machine's."""
    home = tmp_path_factory.mktemp("home")
    resolve = socket.getaddrinfo

    def loopback_only(host, *arguments, **options):
        assert host in (None, "localhost") or ipaddress.ip_address(host).is_loopback, host
        return resolve(host, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{home}/mlruns/mlflow.db")
        patch.setenv("BCIBENCH_CACHE", str(home / "cache"))
        patch.setenv("MNE_DATA", str(home))
        patch.delenv("OPTUNA_STORAGE", raising=False)
        patch.setattr(socket, "getaddrinfo", loopback_only)
        patch.setattr("bcibench.reports.run_report.plot_run", plot_on_request)
        patch.chdir(home)
        yield


@pytest.fixture(scope="session")
def recordings():
    if not os.environ.get("BCIBENCH_TEST_DATA"):
        pytest.skip("BCIBENCH_TEST_DATA does not name a folder of real recordings")
    return Path(os.environ["BCIBENCH_TEST_DATA"])


@pytest.fixture(scope="session")
def physionet(tmp_path_factory):
    from support.signals import write_physionet

    return write_physionet(tmp_path_factory.mktemp("physionet"), [1, 2, 42])


@pytest.fixture(scope="session")
def trained(tmp_path_factory, physionet):
    """A finished two-class run on the stand-in for PhysioNet, tested on subject 42."""
    return command(
        "run dataset=physionet dataset.subjects=found preprocessing=[highpass,zscore] training.epochs=25",
        "model.norm_momentum=0.2 protocol=subject_holdout protocol.test_subjects=[42]",
        [f"dataset.root={physionet}"],
        out=tmp_path_factory.mktemp("plotted"),
    )


@pytest.fixture
def store():
    from bcibench.tracking.store import open_store

    return open_store()
