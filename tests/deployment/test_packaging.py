import json
import os
import subprocess
import sys
import tomllib

import pytest
import yaml
from packaging.requirements import Requirement

import bidsapp
from bidsapp.errors import UsageError
from bidsapp.execution.plugin_file import read_plugin_file
from tests.heads import ROOT, run, save


def test_the_boutiques_descriptor_is_current_and_valid():
    path = ROOT / "container" / "boutiques.json"
    made = subprocess.check_output([sys.executable, ROOT / "container" / "descriptor.py"])
    assert json.loads(made) == json.loads(path.read_text()), "run `make descriptor`"
    assert run("validate", path, name="bosh").stdout.strip() == "OK"


def test_one_version_everywhere():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == bidsapp.__version__
    assert f"ARG VERSION={bidsapp.__version__}\n" in (ROOT / "Dockerfile").read_text()


def test_the_lock_files_satisfy_the_dependencies_and_each_other():
    locked, dev = (
        dict(line.split("==") for line in (ROOT / name).read_text().split())
        for name in ("requirements.lock", "requirements-dev.lock")
    )
    assert locked.items() <= dev.items()
    for text in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        assert locked[Requirement(text).name] in Requirement(text).specifier


@pytest.mark.parametrize(
    ("variant", "index", "asked"),
    [
        ("cpu", "auto", "https://download.pytorch.org/whl/cpu"),
        ("cuda", "https://example.org/cu126", "https://example.org/cu126"),
        ("cuda", "auto", None),
        ("cpu", "", None),
    ],
)
def test_either_variant_takes_torch_from_the_index_that_is_given(tmp_path, variant, index, asked):
    """Stand-ins for Python and pip end the script at its first download."""
    save("#!/bin/sh\n", tmp_path / "python3").chmod(0o755)
    save('#!/bin/sh\necho "$@"; exit 9\n', tmp_path / "pip").chmod(0o755)
    first = subprocess.run(
        [ROOT / "container/install.sh", "dependencies", variant, index],
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    ).stdout
    assert (f"--index-url {asked} torch==" if asked else "--requirement requirements.lock") in first


def test_plugin_files(tmp_path):
    choice = read_plugin_file(ROOT / "singularity" / "slurm-plugin.yml")
    assert (choice.scheduler.__name__, choice.arguments["max_jobs"]) == ("SLURMPlugin", 50)
    for text in (
        "plugin: SLURMGraph",
        "- a list",
        "plugin: [",
        "plugin: SLURM\ngpu_plugin_args: --gres=gpu:1",
        "plugin: SLURM\ngpu_plugin_args: {gres: gpu}",
    ):
        with pytest.raises(UsageError, match=r"plugin\.yml"):
            read_plugin_file(save(text, tmp_path / "plugin.yml"))


@pytest.mark.parametrize(
    ("text", "device", "asked"),
    [
        ("", "cuda", "--gres=gpu:1"),
        ("", "auto", None),
        ("plugin_args: {sbatch_args: -c2 --gres=gpu:a100:1}", "cuda", None),
        ("gpu_plugin_args: {sbatch_args: -p gpu -G1}", "auto", "-p gpu -G1"),
        ("gpu_plugin_args: {sbatch_args: -p gpu -G1}", "cpu", None),
    ],
)
def test_what_a_gpu_step_asks_of_slurm(tmp_path, text, device, asked):
    choice = read_plugin_file(save(f"plugin: SLURM\n{text}", tmp_path / "plugin.yml"))
    assert choice.request_for(device).get("sbatch_args") == asked
