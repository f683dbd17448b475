"""A real card's kernels and memory, in one process. `make device` runs this folder."""

import math
import os
from pathlib import Path

import pytest
import torch

from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.registration.demons import register_both_ways
from bidsapp.installed import shipped_model
from bidsapp.interfaces.step import Step
from bidsapp.models import gpu_check
from bidsapp.models.devices import CPU, Device, choose_device
from bidsapp.models.file import Model, load_model
from bidsapp.models.spec import build_network
from bidsapp.models.tiles import predict
from bidsapp.models.windows import predict_by_windows
from bidsapp.networks.table import ARCHITECTURES, FOLDED
from bidsapp.results import StepResult
from tests.gpu.memory import cap_memory
from tests.models.test_engine import BAR, assert_same_labels, on_bar
from tests.models.test_windows import spec_of

pytestmark = pytest.mark.gpu


@pytest.fixture(scope="module")
def gpu():
    if not (name := os.environ.get("ANATSEG_TEST_GPU")) and not gpu_check.visible_gpus():
        pytest.skip("no CUDA device")
    return choose_device(name or "cuda").place


@pytest.fixture(scope="module")
def bar(gpu):
    """The arguments of `predict`, and what the CPU makes of them."""
    model = load_model(shipped_model("adult"))
    image, voxels = on_bar(model)
    return (model, image, BAR, voxels), predict(model, image, BAR, voxels, CPU, mirror=True)


def test_a_gpu_gives_the_labels_of_the_cpu(gpu, bar):
    arguments, expected = bar
    assert_same_labels(predict(*arguments, gpu, mirror=True), expected, 0.99)


def test_the_labels_stay_as_its_memory_runs_out_and_it_works_afterwards(gpu, bar):
    (arguments, expected), places = bar, []
    try:
        for megabytes in (128, 64, 32, 8, 0.1, math.inf):
            cap_memory(gpu, 1e6 * megabytes)
            device = Device(gpu)
            assert_same_labels(device.run(predict, *arguments, mirror=True), expected, 0.99)
            places.append(device.place)
    finally:
        cap_memory(gpu, math.inf)
    assert places[-2:] == [CPU, gpu]


def test_the_registration_is_the_cpus_although_tf32_is_allowed(gpu):
    noise = torch.randn(3, 96, 32, 32, generator=torch.Generator().manual_seed(0))
    fixed = torch.sigmoid(40 * blur(noise, 2.5))
    arguments, found = (fixed, fixed.roll((2, -1), (1, 2)), None), []

    def normalise(device: Device) -> StepResult:
        found.extend(device.run(register_both_ways, *arguments))
        return StepResult()

    torch.set_float32_matmul_precision("high")
    try:
        result = Step(normalise).run({}, lambda: Device(gpu), Path())
    finally:
        torch.set_float32_matmul_precision("highest")
    field, *_ = register_both_ways(*arguments, CPU)
    assert result.findings.remarks == ()
    assert field[0, 20:-20, 10:-10, 10:-10].mean() == pytest.approx(2, abs=0.2)
    assert (found[0] - field).abs().mean() < 1e-4


@pytest.mark.parametrize("architecture", sorted(set(ARCHITECTURES) - {FOLDED}))
def test_each_papers_network_gives_the_cpus_probabilities(gpu, float32, architecture):
    torch.manual_seed(0)
    network = build_network(spec_of(architecture=architecture)).eval()
    spec = spec_of(architecture=architecture, window={"side": 2 * network.stride, "overlap": 0})
    model, side = Model(spec, network, None), min(2 * network.stride, 8)
    image, asked = torch.randn(1, side, side, side), torch.ones(side, side, side, dtype=torch.bool)
    there, here = (predict_by_windows(model, image, asked, device) for device in (gpu, CPU))
    assert (there - here).abs().mean() < 0.02
