"""The GPU path in one process, on the simulated device."""

import os

import pytest
import torch

from bidsapp.errors import AnatsegError, UsageError
from bidsapp.imaging.demons import register_both_ways
from bidsapp.imaging.filters import blur
from bidsapp.installed import shipped_model
from bidsapp.models import cards
from bidsapp.models.devices import CPU, Device, FixedDevice, choose_device
from bidsapp.models.file import Model, load_model
from bidsapp.models.spec import build_network
from bidsapp.models.tiles import predict
from bidsapp.models.windows import predict_by_windows
from bidsapp.networks.table import ARCHITECTURES
from bidsapp.steps.result import StepResult
from bidsapp.steps.step import Step
from tests import simulated_gpu
from tests.heads import save
from tests.models.test_engine import BAR, assert_same_labels, on_bar
from tests.models.test_windows import spec_of

SPELLINGS = {
    "cuda": torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB"),
    "mps": RuntimeError("MPS backend out of memory (MPS allocated: 5.05 GB)"),
    "cublas": RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling cublasCreate"),
}
NO_KERNEL = "CUDA error: no kernel image is available for execution on the device\nFor debugging"
OLD_DRIVER = "The NVIDIA driver on your system is too old (found version 12020). Please update"


@pytest.fixture
def card(monkeypatch):
    """How two simulated devices behave, which stand where CUDA's would."""
    monkeypatch.setattr(simulated_gpu, "behaviour", simulated_gpu.Behaviour())
    monkeypatch.setattr(cards, "visible_gpus", lambda: simulated_gpu.gpus(2))
    monkeypatch.setattr(cards, "fault_of", cards.fault_of.__wrapped__)
    monkeypatch.setattr(cards, "unseen_card", cards.unseen_card.__wrapped__)
    return simulated_gpu.behaviour


@pytest.fixture(scope="module")
def bar():
    """The arguments of `predict`, and what the CPU makes of them."""
    model = load_model(shipped_model("adult"))
    image, voxels = on_bar(model)
    arguments = model, image, BAR, voxels[::7]
    return arguments, predict(*arguments, CPU)


@pytest.mark.parametrize("spelling", ["cuda", "mps"])
def test_tiles_shrink_when_memory_runs_out_and_the_labels_stay(card, bar, spelling):
    arguments, whole = bar
    card.no_memory, sizes = SPELLINGS[spelling], []

    def small_card(_, given):
        sizes.append(given[0].shape[2])
        if sizes[-1] > 150:
            raise card.no_memory

    device = choose_device("cuda:1")
    with arguments[0].network.fold.register_forward_pre_hook(small_card):
        tiled = device.run(predict, *arguments)
    assert (sizes[0], len(sizes) > 2, str(device.place)) == (168, True, "simulated:1")
    assert_same_labels(tiled, whole)
    assert (tiled - whole).abs().mean() < 1e-4


def test_a_network_that_does_not_fit_runs_on_the_cpu_except_in_training(card, bar):
    arguments, whole = bar
    arguments[0].place_on(CPU)
    card.largest_bytes, device = 200_000, choose_device("cuda")
    with pytest.raises(AnatsegError, match="simulated:0 has too little free memory"):
        FixedDevice(device.place).run(predict, *arguments)
    assert torch.equal(device.run(predict, *arguments), whole)
    assert device.place == CPU


@pytest.mark.parametrize("spelling", [None, *SPELLINGS])
def test_a_registration_that_does_not_fit_runs_on_the_cpu_with_a_remark(card, spelling):
    fixed = blur(torch.rand(2, 8, 12, 16, generator=torch.Generator().manual_seed(0)), 1.5)
    arguments, found = (fixed, fixed.roll(1, 2), torch.zeros(8, 12, 16)), []
    if spelling:  # the images fit, and their coordinates do not
        card.largest_bytes, card.no_memory = fixed.nbytes, SPELLINGS[spelling]

    def normalise(device):
        found.extend(device.run(register_both_ways, *arguments))
        return StepResult()

    result = Step("normalised", normalise).run({}, lambda: choose_device("auto"))
    torch.testing.assert_close(found, [*register_both_ways(*arguments, CPU)])
    assert "grid_sampler_3d" in card.ran or card.refused
    remark = "The GPU had too little free memory, so normalise ran on the CPU."
    assert result.findings.remarks == ((remark,) if spelling else ())


def test_any_other_failure_of_a_gpu_is_an_error(card):
    device = choose_device("cuda")
    card.broken[0] = "CUDA error: an illegal memory access was encountered"
    with pytest.raises(RuntimeError, match="illegal memory access"):
        device.run(register_both_ways, torch.ones(1, 4, 4, 4), torch.ones(1, 4, 4, 4), None)


@pytest.mark.parametrize("architecture", sorted(set(ARCHITECTURES) - {"folded-unet"}))
def test_each_papers_network_gives_the_cpus_labels(card, float32, architecture):
    network = build_network(spec_of(architecture=architecture)).eval()
    spec = spec_of(architecture=architecture, window={"side": 2 * network.stride, "overlap": 0})
    model, side = Model(spec, network, None), min(2 * network.stride, 4)
    image, asked = torch.randn(1, side, side, side), torch.ones(side, side, side, dtype=torch.bool)
    there = choose_device("cuda").run(predict_by_windows, model, image, asked)
    assert next(model.network.parameters()).device.type == "simulated"
    torch.testing.assert_close(there, Device().run(predict_by_windows, model, image, asked))


def test_auto_passes_over_a_card_without_kernels(card):
    card.broken[0] = NO_KERNEL
    device = choose_device("auto")
    assert str(device.place) == "simulated:1"
    assert "cannot use simulated:0: CUDA error: no kernel image" in device.remarks[0]

    card.broken[1] = NO_KERNEL
    device = choose_device("auto")
    assert device.place == CPU
    assert device.remarks[0].endswith("on the device. The CPU is used instead.")
    with pytest.raises(UsageError, match=r"^--device cuda: PyTorch \S+ cannot use simulated:0"):
        choose_device("cuda")


@pytest.mark.parametrize(
    ("cuda", "capability", "error", "advice"),
    [
        ("13.0", (7, 0), NO_KERNEL, "capability is 7.0; install the cu126 build"),
        ("13.0", (6, 0), "cuDNN error: CUDNN_STATUS_ARCH_MISMATCH", "whl/cu126"),
        ("12.6", (12, 0), NO_KERNEL, "capability is 12.0; install the cu130 build"),
        ("13.0", (3, 7), NO_KERNEL, "no build supports"),
        ("13.0", (8, 0), OLD_DRIVER, "older than 580; install the cu126 build"),
        ("12.6", (8, 0), OLD_DRIVER, "update it to 525"),
        ("13.0", (8, 0), "CUDA error: CUDA-capable device(s) is/are busy\nmore", "is/are busy"),
    ],
)
def test_an_unusable_card_gets_one_line_of_advice(
    card, monkeypatch, cuda, capability, error, advice
):
    def trial(_):
        raise RuntimeError(error)

    monkeypatch.setattr(cards, "_trial", trial)
    monkeypatch.setattr(torch.version, "cuda", cuda)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: capability)
    (line,) = cards.fault_of(torch.device("cuda:0")).splitlines()
    assert advice in line


@pytest.mark.parametrize(
    ("listed", "build"),
    [
        ("Tesla V100-SXM2-32GB, 7.0, 580.65.06", "cu126"),
        ("NVIDIA A100, 8.0, 535.54", "cu126"),
        ("NVIDIA A100, 8.0, 580.65.06", "cu130"),
    ],
)
def test_a_cpu_build_beside_a_card_names_the_build_for_it(
    card, monkeypatch, tmp_path, listed, build
):
    save(f"#!/bin/sh\necho '{listed}'\n", tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(cards, "visible_gpus", list)
    monkeypatch.setattr(torch.version, "cuda", None)
    assert f"install the {build} build" in choose_device("auto").remarks[0]
    with pytest.raises(UsageError, match=f"install the {build} build"):
        choose_device("cuda")
    assert choose_device("cpu").remarks == ()
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert choose_device("auto").remarks == ()


def test_a_device_that_is_not_there_is_an_error(card):
    with pytest.raises(UsageError, match="cuda:2: PyTorch finds 2 CUDA devices"):
        choose_device("cuda:2")
