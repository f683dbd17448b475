"""Muon (Jordan et al. 2024) for the hidden weights, and AdamW for the rest.

PyTorch's own Muon takes no convolution kernels and computes in bfloat16, which CPUs without
that type emulate very slowly.
"""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

MOMENTUM = 0.9
NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
WARMUP_STEPS = 50
ADAM_RATE_SHARE = 0.3


def orthogonalise(matrix: Tensor) -> Tensor:
    """About the same singular vectors, with all singular values near one."""
    tall = matrix.shape[0] > matrix.shape[1]
    x = (matrix.T if tall else matrix) / (matrix.norm() + 1e-12)
    a, b, c = NEWTON_SCHULZ
    # The iteration runs on the small Gram matrix, and is applied to the wide one once.
    gram = x @ x.T
    identity = torch.eye(len(gram), device=x.device)
    total = identity
    for _ in range(5):
        step = a * identity + b * gram + c * gram @ gram
        total, gram = step @ total, step @ gram @ step
    x = total @ x
    return x.T if tall else x


class Muon(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for weight in group["params"]:
                gradient = weight.grad.flatten(1)
                average = self.state[weight].setdefault("momentum", torch.zeros_like(gradient))
                average.lerp_(gradient, 1 - MOMENTUM)
                update = orthogonalise(gradient.lerp(average, MOMENTUM)).reshape(weight.shape)
                weight.mul_(1 - group["lr"] * group["weight_decay"]).sub_(update, alpha=group["lr"])


class Optimisers:
    """Both optimisers under one schedule: a warm-up, a plateau, and a straight line to zero."""

    def __init__(self, network: nn.Module, rate: float, weight_decay: float, steps: int) -> None:
        hidden: list[Tensor] = []
        others: list[Tensor] = []
        for name, weight in network.named_parameters():
            is_hidden = weight.ndim > 1 and not name.startswith("classifier")
            (hidden if is_hidden else others).append(weight)
        self.steps = steps
        self.rates = (rate, rate * ADAM_RATE_SHARE)
        self.parts = (
            Muon(hidden, rate, weight_decay),
            torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0.0),
        )

    def step(self, number: int) -> None:
        share = min((number + 1) / WARMUP_STEPS, 1.0, (1 - number / self.steps) / 0.7)
        for optimiser, rate in zip(self.parts, self.rates, strict=True):
            optimiser.param_groups[0]["lr"] = rate * share
            optimiser.step()
            optimiser.zero_grad()

    def tensors(self) -> dict[str, Tensor]:
        return {
            f"{part}.{index}.{name}": value
            for part, optimiser in enumerate(self.parts)
            for index, state in optimiser.state_dict()["state"].items()
            for name, value in state.items()
        }

    def restore(self, tensors: dict[str, Tensor]) -> None:
        states = [optimiser.state_dict() for optimiser in self.parts]
        for key, value in tensors.items():
            part, index, name = key.split(".")
            states[int(part)]["state"].setdefault(int(index), {})[name] = value
        for optimiser, state in zip(self.parts, states, strict=True):
            optimiser.load_state_dict(state)
