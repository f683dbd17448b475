"""What all networks tell about their geometry, and layers that exist in 2D and in 3D."""

from torch import Tensor, nn

CONVOLUTION = {2: nn.Conv2d, 3: nn.Conv3d}
TRANSPOSED = {2: nn.ConvTranspose2d, 3: nn.ConvTranspose3d}
BATCH_NORM = {2: nn.BatchNorm2d, 3: nn.BatchNorm3d}
MAX_POOL = {2: nn.MaxPool2d, 3: nn.MaxPool3d}


class Network(nn.Module):
    """Every network gives logits, and calls its last layer `classifier`."""

    dimensions = 3
    #: An input is this many voxels larger than its output, on every side.
    margin = 0
    #: The sides of an output are multiples of this.
    stride = 1

    def __init__(self, dimensions: int = 3) -> None:
        super().__init__()
        if dimensions not in CONVOLUTION:
            raise ValueError("dimensions is 2 or 3")
        self.dimensions = dimensions

    def initialise(self) -> None:
        """He et al. 2015, for all but the classifier."""
        for name, layer in self.named_modules():
            if isinstance(layer, nn.Conv2d | nn.Conv3d) and name != "classifier":
                nn.init.kaiming_normal_(layer.weight)
                if layer.bias is not None:
                    nn.init.zeros_(layer.bias)


def trim(features: Tensor, margin: int) -> Tensor:
    """(B, C, ...) without `margin` voxels on every side."""
    for axis in range(2, features.ndim):
        features = features.narrow(axis, margin, features.shape[axis] - 2 * margin)
    return features
