"""The names by which recipes and model files ask for an architecture."""

from collections.abc import Callable

from bidsapp.networks.fc_densenet import FCDenseNet
from bidsapp.networks.folded_unet import FoldedUNet
from bidsapp.networks.network import Network
from bidsapp.networks.u_denseresnet import UDenseResNet
from bidsapp.networks.unets import PatchwiseUNet, UNet, UResNet
from bidsapp.networks.unpadded import LiviaNet, TwoResolutionNet

FOLDED = "folded-unet"
ARCHITECTURES: dict[str, Callable[..., Network]] = {
    FOLDED: FoldedUNet,
    "u-denseresnet": UDenseResNet,
    "fc-densenet": FCDenseNet,
    "livianet": LiviaNet,
    "patchwise-unet": PatchwiseUNet,
    "kk": TwoResolutionNet,
    "unet": UNet,
    "uresnet": UResNet,
}
