"""The GPU path in one process, on the simulated device."""

from dataclasses import dataclass
from pathlib import Path

import pytest
import torch
from torch import set_float32_matmul_precision as set_precision

from bidsapp.errors import AnatsegError, UsageError
from bidsapp.imaging.grids.filters import blur
from bidsapp.imaging.grids.interpolation import sample
from bidsapp.imaging.registration.demons import register_both_ways
from bidsapp.installed import shipped_model
from bidsapp.interfaces.step import Step
from bidsapp.models import gpu_check
from bidsapp.models.devices import CPU, Device, FixedDevice, autocast, bits_on, choose_device
from bidsapp.models.file import Model, load_model
from bidsapp.models.spec import build_network
from bidsapp.models.tiles import predict
from bidsapp.models.windows import predict_by_windows
from bidsapp.networks.folded_unet import FoldedUNet
from bidsapp.networks.table import ARCHITECTURES
from bidsapp.options import Options
from bidsapp.results import StepResult
from tests import simulated_gpu
from tests.models.test_engine import BAR, assert_same_labels, on_bar
from tests.models.test_windows import spec_of

SPELLINGS = {
    "cuda": torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB"),
    "mps": RuntimeError("MPS backend out of memory (MPS allocated: 5.05 GB)"),
    "cublas": RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling cublasCreate"),
}
NO_KERNEL = "CUDA error: no kernel image is available for execution on the device\nFor debugging"


@pytest.fixture
def card(monkeypatch):
    """How two simulated devices behave, which stand where CUDA's would."""
    monkeypatch.setattr(simulated_gpu, "behaviour", simulated_gpu.Behaviour())
    monkeypatch.setattr(gpu_check, "visible_gpus", lambda: simulated_gpu.gpus(2))
    monkeypatch.setattr(gpu_check, "fault_of", gpu_check.fault_of.__wrapped__)
    monkeypatch.setattr(gpu_check, "unseen_card", gpu_check.unseen_card.__wrapped__)
    return simulated_gpu.behaviour


@pytest.fixture(scope="module")
def bar():
    """The arguments of `predict`, and what the CPU makes of them."""
    model = load_model(shipped_model("adult"))
    image, voxels = on_bar(model)
    arguments = model, image, BAR, voxels[::7]
    return arguments, predict(*arguments, CPU)


@pytest.mark.parametrize("spelling", ["cuda", "mps"])
def test_tiles_shrink_when_memory_runs_out_and_the_labels_stay(card, bar, spelling, monkeypatch):
    arguments, whole = bar
    card.no_memory, sizes = SPELLINGS[spelling], []

    encode = FoldedUNet.encode

    def on_a_small_card(network, image, prior):
        sizes.append(image.shape[2])
        if sizes[-1] > 150:
            raise card.no_memory
        return encode(network, image, prior)

    monkeypatch.setattr(FoldedUNet, "encode", on_a_small_card)
    tiled = (device := choose_device("cuda:1")).run(predict, *arguments)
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

    def normalise(device: Device) -> StepResult:
        found.extend(device.run(register_both_ways, *arguments))
        return StepResult()

    result = Step(normalise).run({}, lambda: choose_device("auto"), Path())
    torch.testing.assert_close(found, [*register_both_ways(*arguments, CPU)])
    assert "grid_sampler_3d" in card.ran or card.refused
    remark = "The GPU had too little free memory, so normalise ran on the CPU."
    assert result.findings.remarks == ((remark,) if spelling else ())


@pytest.mark.parametrize("way", ["high", "medium", "fp32_precision"])
def test_a_step_does_not_round_its_products_where_a_session_allows_it(card, way):
    matmul = torch.backends.cuda.matmul
    if way == "fp32_precision" and not hasattr(matmul, way):
        pytest.skip("this torch has no setting for each backend")
    generator = torch.Generator().manual_seed(0)
    field, points = torch.rand(3, 90, 9, 9, generator=generator), 8 * torch.rand(99, 3)
    exact, found = (sample(field, points), blur(field, 1.0)), []

    def normalise(device: Device) -> StepResult:
        there = field.to(device.place)
        found.append((sample(there, points.to(device.place)).cpu(), blur(there, 1.0).cpu()))
        return StepResult()

    try:
        setattr(matmul, way, "tf32") if way == "fp32_precision" else set_precision(way)
        Step(normalise).run({}, lambda: choose_device("cuda"), Path())
        normalise(choose_device("cuda"))
    finally:
        set_precision("highest")
    torch.testing.assert_close(found[0], exact, rtol=0, atol=1e-6)
    # Outside a step the session's setting is back, and still does not reach the coordinates.
    assert (found[1][1] - exact[1]).abs().max() > 1e-4
    torch.testing.assert_close(found[1][0], exact[0], rtol=0, atol=1e-6)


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


def test_a_device_that_is_not_there_is_an_error(card):
    with pytest.raises(UsageError, match="cuda:2: PyTorch finds 2 CUDA devices"):
        choose_device("cuda:2")


@dataclass(frozen=True)
class Predicted(StepResult):
    values: torch.Tensor


def probabilities(arguments: tuple, device: Device) -> Predicted:
    return Predicted(device.infer(predict, *arguments))


def test_a_pinned_precision_holds_on_any_processor_or_is_refused(bar, monkeypatch):
    arguments = bar[0]
    monkeypatch.setattr("bidsapp.models.devices.cpu_has_bfloat16", lambda: False)
    exact = predict(*arguments, CPU)
    assert bits_on(CPU, "auto") == 32
    with pytest.raises(UsageError, match="bfloat16 cannot be had on this cpu"):
        predict(*arguments, CPU, precision="bfloat16")

    monkeypatch.setattr("bidsapp.models.devices.cpu_has_bfloat16", lambda: True)
    assert [bits_on(CPU, one) for one in ("auto", "bfloat16", "float32")] == [16, 16, 32]
    step = Step(probabilities, {"arguments": arguments}).bound(Options(precision="float32"))
    assert torch.equal(step.run({}, Device, Path()).values, exact)


@pytest.mark.parametrize("planes", [1, 2, 3])
def test_a_kernel_learns_the_same_in_bfloat16_however_few_planes_it_sees(planes, monkeypatch):
    monkeypatch.setattr("bidsapp.models.devices.cpu_has_bfloat16", lambda: True)
    torch.manual_seed(0)
    conv, x = torch.nn.Conv3d(64, 16, 3, padding=1), torch.randn(4, 64, planes, 8, 8)
    (exact,) = torch.autograd.grad(conv(x).square().sum(), conv.weight)
    for _ in range(5):
        torch.full((2**20,), torch.nan)  # the faulty kernel reads memory that was freed
        with autocast(CPU):
            y = conv(x)
        (halved,) = torch.autograd.grad(y.float().square().sum(), conv.weight)
        assert (halved - exact).norm() < 0.02 * exact.norm()
