"""Whole runs on simulated GPUs. Their workers are spawned, as a Mac's always are."""

import json
import os
import re
import signal
from collections import Counter

import numpy as np
import pytest
import torch

from bidsapp.anatomy.landmarks import CHANNELS
from bidsapp.errors import AnatsegError
from bidsapp.execution.gpus import OwnedDevice, owning_gpus
from bidsapp.imaging.registration.demons import register_both_ways
from bidsapp.installed import shipped_model
from bidsapp.models import gpu_check
from bidsapp.models.devices import CPU, cpu_has_bfloat16
from bidsapp.models.file import load_model
from tests import simulated_gpu
from tests.conftest import Run
from tests.heads import DEMO, SPACE, run, started

NO_KERNEL = "CUDA error: no kernel image is available for execution on the device"


@pytest.fixture(scope="module")
def on_gpus(tmp_path_factory):
    """The demo with two CPU workers and three GPUs, of which the first has no kernels."""
    scratch = tmp_path_factory.mktemp("gpus")
    settings = {"broken": {0: NO_KERNEL}, "journal": str(scratch / "journal")}
    env = simulated_gpu.environment(scratch / "site", 3, **settings)
    options = ["--nprocs", 2, "--omp-nthreads", 1, "--mem-gb", 12]
    process = run(DEMO, scratch / "out", "participant", *options, env=env)
    assert process.returncode == 0, process.stderr
    return Run(process, scratch / "out", scratch)


def test_the_labels_are_the_cpus(on_gpus, demo):
    for ending in ("dseg", "desc-DKT_dseg", f"space-{SPACE}_desc-DKT_dseg"):
        there, here = on_gpus.image(ending).data, demo.image(ending).data
        # A CPU with bfloat16 uses it, and the simulated device does not. Other rounding alone
        # can stop the affine's search 0.01 mm away, which changes 0.3% of the labels.
        share = 0.02 if cpu_has_bfloat16() else 0.01
        assert np.count_nonzero(there != here) < share * np.count_nonzero(here)
    assert all(on_gpus.qc()[key] == demo.qc()[key] for key in ("flags", "remarks"))
    record = json.loads((on_gpus.output / "sub-colin/figures/sub-colin_record.json").read_text())
    assert record["summary"]["Software"].endswith("on simulated")
    assert (record["summary"]["Precision"], on_gpus.qc()["precision_bits"]) == ("float32", 32)


def test_one_process_owns_each_gpu_and_loads_each_model_once(on_gpus):
    copies = Counter(map(tuple, map(str.split, (on_gpus.scratch / "journal").open())))
    owners = {(process, device) for process, device, _ in copies}
    assert sorted(device for _, device in owners) == ["simulated:1", "simulated:2"]
    assert len({process for process, _ in owners}) == 2
    for name in ("stripper", "adult", "parcels"):
        weights = load_model(shipped_model(name)).network.fold.weight
        shape = "x".join(map(str, weights.shape))
        assert {count for key, count in copies.items() if key[2] == shape} == {1}
    assert any(
        shape.startswith(f"{len(CHANNELS)}x") and shape.count("x") == 3 for _, _, shape in copies
    )


def test_spawned_workers_write_to_the_log_and_not_to_the_terminal(on_gpus):
    lines = on_gpus.process.stdout.splitlines()
    said = [line for line in lines if not line.startswith("  sub-colin: ")]
    assert (on_gpus.process.stderr, len(said)) == ("", 8)
    assert "fMRIPrep always needs MNI152NLin2009cAsym, and will register to it again" in said[2]
    assert said[3].endswith(f"cannot use simulated:0: {NO_KERNEL}. It is left out.")
    (log,) = on_gpus.output.glob("logs/anatseg_*.log")
    assert len(re.findall(r'\[Node\] Finished "', log.read_text())) == len(lines) - len(said)


def test_ctrl_c_while_workers_are_starting_ends_in_one_line(tmp_path):
    env = simulated_gpu.environment(tmp_path / "site", 1)
    process, children = started(tmp_path, env, start_new_session=True)
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=60)  # the pipes close only when all have gone
    assert (process.returncode, len(errors.splitlines()), len(children) > 1) == (130, 1, True)


def test_an_owner_hands_back_a_lack_of_memory_other_errors_and_its_death(tmp_path, monkeypatch):
    for name, value in simulated_gpu.environment(tmp_path, 1, largest_bytes=20_000).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("TORCH_ALLOW_TF32_CUBLAS_OVERRIDE", "1")  # as many GPU images do
    monkeypatch.setattr(gpu_check, "visible_gpus", simulated_gpu.gpus)
    small, large = torch.rand(1, 8, 8, 8), torch.rand(1, 16, 16, 16)
    with owning_gpus("cuda", 1, None) as owners:
        for image, place in ((small, "simulated"), (large, "cpu")):
            device = OwnedDevice(owners.lines)
            found = device.run(register_both_ways, image, image.flip(1), None)
            torch.testing.assert_close(found, register_both_ways(image, image.flip(1), None, CPU))
            assert device.place.type == place
        with pytest.raises(AnatsegError, match="simulated:0 failed: the simulated device has no"):
            OwnedDevice(owners.lines).run(register_both_ways, small.double(), small, None)
        owners.processes[0].kill()
        with pytest.raises(AnatsegError, match="owns a GPU has died"):
            OwnedDevice(owners.lines).run(register_both_ways, small, small, None)
