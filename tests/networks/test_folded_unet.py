import pytest
import torch

from bidsapp.imaging.grids.interpolation import sample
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
