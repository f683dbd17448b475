"""The papers' networks against the figures that the papers give."""

import pytest
import torch
from torch import nn

from bidsapp.networks.table import ARCHITECTURES


def build(name, inputs=1, outputs=4, **arguments):
    with torch.device("meta"):
        return ARCHITECTURES[name](inputs, outputs, **arguments)


def count(tensors):
    return sum(tensor.numel() for tensor in tensors)


@pytest.mark.parametrize(
    ("name", "inputs", "arguments", "parameters"),
    [
        ("u-denseresnet", 2, {}, 706_934),
        ("u-denseresnet", 2, {"downsampling": "max-pool"}, 625_930),
        ("patchwise-unet", 1, {}, 7_696_388),
    ],
)
def test_parameters_are_those_of_the_papers_table(name, inputs, arguments, parameters):
    assert count(build(name, inputs, **arguments).parameters()) == parameters


def test_the_fc_densenet_has_about_1_4_million_parameters():
    assert round(count(build("fc-densenet", 2, 2).parameters()), -5) == 1_400_000


@pytest.mark.parametrize(("dimensions", "parameters"), [(2, 1_930_756), (3, 5_605_444)])
def test_bernals_unet_counted_with_its_batch_statistics(dimensions, parameters):
    network = build("unet", dimensions=dimensions)
    statistics = (buffer for buffer in network.buffers() if buffer.ndim)
    assert count(network.parameters()) + count(statistics) == parameters


@pytest.mark.parametrize(("dimensions", "parameters"), [(2, 547_053), (3, 3_332_595)])
def test_livianet_counted_with_a_slope_for_each_element(dimensions, parameters):
    network, activations = build("livianet", dimensions=dimensions), []
    prelus = [layer for layer in network.modules() if isinstance(layer, nn.PReLU)]
    for layer in prelus:
        layer.register_forward_hook(lambda _, __, output: activations.append(output))
    activations.append(network(torch.zeros(1, 1, *[27] * dimensions, device="meta")))
    slopes = count(layer.weight for layer in prelus)
    assert count(network.parameters()) - slopes + count(activations) == parameters


@pytest.mark.parametrize(
    ("name", "arguments", "side_in", "side_out"),
    [
        ("u-denseresnet", {}, 64, 64),
        ("fc-densenet", {}, 128, 128),
        *(("livianet", {"variant": variant}, 27, 9) for variant in ("base", "single", "multi")),
        ("patchwise-unet", {}, 32, 32),
        *(("kk", {"dimensions": dimensions}, 57, 9) for dimensions in (2, 3)),
        *((name, {"dimensions": d}, 32, 32) for name in ("unet", "uresnet") for d in (2, 3)),
    ],
)
def test_a_window_goes_through_without_a_tensor_on_the_cpu(name, arguments, side_in, side_out):
    network = build(name, **arguments)
    output = network(torch.zeros(2, 1, *[side_in] * network.dimensions, device="meta"))
    assert output.shape == (2, 4, *[side_out] * network.dimensions)
    assert side_in - 2 * network.margin == side_out


def test_only_kks_coarse_path_sees_the_surroundings():
    torch.manual_seed(0)
    network, image = ARCHITECTURES["kk"](1, 4, dimensions=2), torch.randn(1, 1, 57, 57)
    far = image.clone()
    far[..., :16, :] += 1
    assert not torch.allclose(network(image), network(far))
    nn.init.zeros_(network.coarse[-1][0].weight)
    torch.testing.assert_close(network(image), network(far))
