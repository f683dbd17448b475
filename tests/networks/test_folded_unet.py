import pytest
import torch

from bidsapp.imaging.grids.interpolation import sample
from bidsapp.networks import winograd
from bidsapp.networks.folded_unet import VOXELS_IN_CACHE, FoldedUNet


@pytest.mark.parametrize("given", [1, 2])
@torch.no_grad()
def test_the_classifier_gives_what_its_layers_do_one_after_the_other(given):
    torch.manual_seed(0)
    network, image = FoldedUNet(2, 5).eval(), torch.randn(2, 16, 16, 16)
    image[given:] = 0
    voxels = torch.randint(1, 15, (2 * VOXELS_IN_CACHE + 7, 3))
    features = network.encode(image[None], None)[0]
    context = sample(features.movedim(-1, 0).contiguous(), voxels / 2 - 0.25).T
    cube = voxels[:, None] + torch.cartesian_prod(*[torch.arange(-1, 2)] * 3)
    neighbours = image.movedim(0, -1)[cube.unbind(-1)].flatten(1)
    hidden = network.hidden(network.mix(torch.cat([context, neighbours], dim=1)).relu()).relu()
    expected = network.classifier(torch.cat([hidden, context], dim=1))
    logits = network.classify(features, network.pad(image[:given]), voxels)
    torch.testing.assert_close(logits, expected)


def test_a_batch_gives_what_its_images_give_alone_and_a_new_channel_has_no_effect():
    torch.manual_seed(0)
    network, wider = (FoldedUNet(inputs, 3, 0, (4, 4), (1, 1), (1,), 8) for inputs in (2, 3))
    images, voxels = torch.randn(3, 3, 8, 12, 16), torch.randint(8, (3, 50, 3))
    alone = [network(images[[n], :2], None, voxels[[n]]) for n in range(3)]
    wider.load_state_dict(network.weights_for([0, 1, None]))
    torch.testing.assert_close(wider(images, None, voxels), torch.cat(alone))


@pytest.mark.parametrize("seed", range(12))
@torch.no_grad()
def test_winograds_convolution_gives_torchs_for_any_shape(seed, monkeypatch):
    torch.manual_seed(seed)
    monkeypatch.setattr(winograd, "NUMBERS_AT_ONCE", 2 ** (6 + seed))
    conv = torch.nn.Conv3d(5, 5, 3, padding=1)
    x = torch.randn(1 + seed % 2, *torch.randint(1, 14, (3,)).tolist(), 5).movedim(-1, 1)
    expected = x + conv(x.relu())
    torch.testing.assert_close(winograd.residual(conv, x), expected, atol=2e-4, rtol=0)
