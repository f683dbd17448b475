"""The advice for a card that the installed PyTorch cannot use."""

import re
from itertools import product

import pytest
import torch

from bidsapp.errors import UsageError
from bidsapp.models import gpu_check
from bidsapp.models.cuda_builds import BUILDS, TORCH_VERSION, advise, build_like
from bidsapp.models.devices import choose_device
from tests.heads import ROOT, save

NO_KERNEL = "CUDA error: no kernel image is available for execution on the device\nFor debugging"
OLD_DRIVER = "The NVIDIA driver on your system is too old (found version 12020). Please update"
BUSY = "CUDA error: CUDA-capable device(s) is/are busy\nmore"
CAPABILITIES = [(5, 2), (6, 0), (6, 1), (7, 0), (7, 5), (8, 9), (9, 0), (10, 0), (10, 3), (12, 0)]


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Sets the CUDA that torch is built for, and what nvidia-smi lists, if it is there."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(gpu_check, "fault_of", gpu_check.fault_of.__wrapped__)
    monkeypatch.setattr(gpu_check, "unseen_card", gpu_check.unseen_card.__wrapped__)

    def equip(cuda, listed):
        monkeypatch.setattr(torch.version, "cuda", cuda)
        if listed:
            save(f"#!/bin/sh\necho '{listed}'\n", tmp_path / "nvidia-smi").chmod(0o755)

    return equip


def test_the_builds_are_those_of_the_locked_torch():
    assert f"\ntorch=={TORCH_VERSION}\n" in (ROOT / "requirements.lock").read_text()
    if not torch.__version__.startswith(TORCH_VERSION):
        pytest.skip("another PyTorch is installed")
    releases = torch.cuda.PYTORCH_RELEASES_CODE_CC
    assert {build.name for build in BUILDS} <= {f"cu{cuda.replace('.', '')}" for cuda in releases}
    for cuda, (major, minor) in product(releases, [(3, 7), *CAPABILITIES]):
        runs = (torch.cuda.DEVICE_REQUIREMENT[code] for code in releases[cuda]["x86_64"])
        expected = any(10 * major + minor in devices for devices in runs)
        assert build_like(cuda).has_kernels((major, minor)) == expected


def test_following_the_advice_once_is_enough():
    names = {build.name: build for build in BUILDS}
    for installed, capability, driver in product([None, *BUILDS], CAPABILITIES, (470, 570, 580)):
        advice = advise(installed, capability, driver) or ""
        if update := re.search(r"update it to (\d+)", advice):
            driver = int(update[1])
        if install := re.search(r"install the (\w+) build", advice):
            installed = names[install[1]]
        assert installed.has_kernels(capability)
        assert driver >= installed.least_driver
        assert advise(installed, capability, driver) is None


@pytest.mark.parametrize(
    ("cuda", "capability", "driver", "error", "advice"),
    [
        ("13.0", (7, 0), 580, NO_KERNEL, "capability is 7.0; install the cu126 build"),
        ("13.0", (6, 0), None, "cuDNN error: CUDNN_STATUS_ARCH_MISMATCH", "whl/cu126"),
        ("12.8", (6, 0), 570, NO_KERNEL, "capability is 6.0; install the cu126 build"),
        ("12.9", (7, 0), 580, NO_KERNEL, "capability is 7.0; install the cu126 build"),
        ("12.6", (12, 0), 580, NO_KERNEL, "capability is 12.0; install the cu130 build"),
        ("12.6", (10, 0), 570, NO_KERNEL, "capability is 10.0; install the cu129 build"),
        ("12.6", (10, 0), None, NO_KERNEL, "the cu130 build .* older than 580, take cu129"),
        ("13.0", (10, 0), 570, OLD_DRIVER, "older than 580; install the cu129 build"),
        ("13.0", (8, 0), 535, OLD_DRIVER, "older than 580; install the cu126 build"),
        ("13.0", (8, 0), None, OLD_DRIVER, "the cu126 build .* newer than the H100, take cu129"),
        ("12.6", (8, 0), None, OLD_DRIVER, "update it to 525 or later$"),
        ("12.8", (7, 0), 515, OLD_DRIVER, "update it to 525 or later, and install the cu126"),
        ("13.0", (3, 7), None, NO_KERNEL, "no build supports"),
        ("13.0", (8, 0), 580, BUSY, "is/are busy$"),
        ("13.0", (8, 0), 535, BUSY, "is/are busy$"),
    ],
)
def test_an_unusable_card_gets_one_line_of_advice(
    machine, monkeypatch, cuda, capability, driver, error, advice
):
    def fail(_):
        raise RuntimeError(error)

    machine(cuda, driver and f"NVIDIA, {capability[0]}.{capability[1]}, {driver}.65.06")
    monkeypatch.setattr(gpu_check, "_trial", fail)
    asked = fail if error == OLD_DRIVER else lambda _: capability
    monkeypatch.setattr(torch.cuda, "get_device_capability", asked)
    (line,) = gpu_check.fault_of(torch.device("cuda:0")).splitlines()
    assert re.search(advice, line)


@pytest.mark.parametrize(
    ("listed", "build"),
    [
        ("Tesla V100-SXM2-32GB, 7.0, 580.65.06", "cu126"),
        ("NVIDIA A100, 8.0, 535.54", "cu126"),
        ("NVIDIA A100, 8.0, 580.65.06", "cu130"),
        ("NVIDIA B200, 10.0, 570.124.06", "cu129"),
    ],
)
def test_a_cpu_build_beside_a_card_names_the_build_for_it(machine, monkeypatch, listed, build):
    machine(None, listed)
    monkeypatch.setattr(gpu_check, "visible_gpus", list)
    assert f"install the {build} build" in choose_device("auto").remarks[0]
    with pytest.raises(UsageError, match=f"install the {build} build"):
        choose_device("cuda")
    assert choose_device("cpu").remarks == ()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert choose_device("auto").remarks == ()
