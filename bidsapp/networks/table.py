"""The names by which recipes and model files ask for an architecture."""

from bidsapp.networks.folded_unet import FoldedUNet

ARCHITECTURES = {"folded-unet": FoldedUNet}
