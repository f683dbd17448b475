import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from subprocess import CompletedProcess

import hypothesis
import pytest

from bidsapp.files import locked
from tests.heads import DEMO, read, run, save

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40
)
hypothesis.settings.load_profile("seeded")

# Libraries read it while the tests are collected, and a lab's own cache may lack templates.
os.environ.pop("TEMPLATEFLOW_HOME", None)

# The slowest files go first, so that the processes end together. The second needs no demo run.
SLOWEST = (
    "cohort",
    "training",
    "surfaces",
    "gpus",
    "running",
    "custom_labels",
    "sessions",
    "api",
)


def pytest_collection_modifyitems(items):
    rank = {f"test_{name}": number for number, name in enumerate(SLOWEST)}
    items.sort(key=lambda item: rank.get(item.path.stem, len(rank)))


# Python imports this in every process of the demo run, and it records any use of the network.
WATCH_NETWORK = """
import os, sys
def watch(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        with open(os.environ["NETWORK_LOG"], "a") as log:
            print(event, arguments, file=log)
        raise OSError("the network is off in this test")
sys.addaudithook(watch)
open(os.environ["NETWORK_LOG"], "a").close()
"""


@dataclass
class Run:
    process: CompletedProcess
    output: Path
    scratch: Path

    def path(self, ending, scan="sub-colin"):
        return self.output.joinpath(*scan.split("_"), "anat", f"{scan}_{ending}")

    def image(self, ending, scan="sub-colin"):
        return read(self.path(f"{ending}.nii.gz", scan))

    def qc(self, scan="sub-colin"):
        return json.loads(self.path("qc.json", scan).read_text())


@pytest.fixture(scope="session", autouse=True)
def empty_template_cache(tmp_path_factory):
    os.environ["TEMPLATEFLOW_HOME"] = str(tmp_path_factory.mktemp("cache") / "templateflow")


@pytest.fixture
def float32(monkeypatch):
    """For values that are compared more closely than a CPU with bfloat16 computes them."""
    monkeypatch.setattr("bidsapp.models.devices.cpu_has_bfloat16", lambda: False)


def run_demo(scratch):
    save(WATCH_NETWORK, scratch / "site" / "sitecustomize.py")
    for name in ("home", "tmp"):
        (scratch / name).mkdir()
    env = {
        "HOME": str(scratch / "home"),
        "TMPDIR": str(scratch / "tmp"),
        "PYTHONPATH": str(scratch / "site"),
        "NETWORK_LOG": str(scratch / "network.log"),
    }
    return run(DEMO, scratch / "out", "participant", "--nprocs", 2, env=env, cwd=scratch / "home")


def once(tmp_path_factory, job):
    """Of several pytest processes, the first that needs the job runs it."""
    base = tmp_path_factory.getbasetemp()
    scratch = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / job.__name__
    ended = scratch / "process.json"
    with locked(scratch):
        if not ended.exists():
            ended.write_text(json.dumps(vars(job(scratch)), default=str))
    process = CompletedProcess(**json.loads(ended.read_text()))
    assert process.returncode == 0, process.stderr
    return Run(process, scratch / "out", scratch)


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The main job on the demo head, with an empty HOME and the network watched."""
    return once(tmp_path_factory, run_demo)


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    from selenium import webdriver

    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    for flag in (
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-dev-shm-usage",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--window-size=1400,1000",
        f"--user-data-dir={tmp_path_factory.mktemp('browser')}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome
