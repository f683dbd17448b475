"""The weights that a run starts from."""

from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor

from bidsapp.errors import UsageError
from bidsapp.models.file import Model, load_model
from bidsapp.models.spec import ModelSpec, build_network
from bidsapp.networks.folded_unet import FoldedUNet

# Where a new output for lesions starts: about one voxel in a hundred is one.
NO_LESION_LOGIT = -4.5


def _transferable(earlier: Model, spec: ModelSpec, fresh: dict[str, Tensor]) -> dict[str, Tensor]:
    """The earlier weights, for the contrasts of `spec`; other classes get the fresh classifier."""
    weights, before = earlier.network.state_dict(), earlier.spec
    channels = [
        before.contrasts.index(c) if c in before.contrasts else None for c in spec.contrasts
    ]
    if isinstance(earlier.network, FoldedUNet) and any(c is not None for c in channels):
        weights = earlier.network.weights_for(channels)
    if (before.classes, before.predicted) != (spec.classes, spec.predicted):
        weights |= {name: value for name, value in fresh.items() if name.startswith("classifier")}
    elif before.lesions != spec.lesions:
        for name, blank in (("classifier.weight", 0.0), ("classifier.bias", NO_LESION_LOGIT)):
            rows = torch.full_like(fresh[name], blank)
            count = len(spec.predicted)
            rows[:count], rows[-1] = weights[name][:count], weights[name][-1]
            weights[name] = rows
    return weights


def check_pretrained(spec: ModelSpec, pretrained: Path | None) -> None:
    """Refuse a model that the recipe's network cannot start from."""
    if pretrained is not None:
        initial_model(spec, 0, pretrained, lambda: torch.empty(0))


def initial_model(
    spec: ModelSpec, seed: int, pretrained: Path | None, atlas: Callable[[], Tensor | None]
) -> Model:
    """A fresh network, with `atlas` if it takes one; or those of `pretrained`."""
    torch.manual_seed(seed)
    network = build_network(spec)
    if pretrained is None:
        return Model(spec, network, atlas() if spec.has_atlas else None)
    earlier = load_model(pretrained)
    if earlier.others:
        raise UsageError(f"model.start_from: {pretrained} is an ensemble; name one fold's model")
    try:
        network.load_state_dict(_transferable(earlier, spec, network.state_dict()))
    except RuntimeError as error:
        raise UsageError(
            f"model.start_from: {pretrained} is another network than the recipe's"
        ) from error
    return Model(spec.model_copy(update={"steps": earlier.spec.steps}), network, earlier.atlas)
