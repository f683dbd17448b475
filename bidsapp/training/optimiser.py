"""The optimisers. The default is Muon (Jordan et al. 2024) for hidden weights, AdamW for the rest.

PyTorch's own Muon takes no convolution kernels and computes in bfloat16, which CPUs without
that type emulate very slowly.
"""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from bidsapp.training.recipes.sections import Schedule

NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
WARMUP_STEPS = 50
ADAM_RATE_SHARE = 0.3
STATE_NAMES = {
    "muon": {"momentum"},
    "adam": {"step", "exp_avg", "exp_avg_sq"},
    "sgd": {"momentum_buffer"},
}


def _inverse_roots(grams: Tensor) -> Tensor:
    """The Newton-Schulz iteration, on a stack of small Gram matrices and not on the wide ones."""
    a, b, c = NEWTON_SCHULZ
    identity = torch.eye(grams.shape[1], device=grams.device)
    total = identity
    for _ in range(5):
        step = a * identity + b * grams + c * grams @ grams
        total, grams = step @ total, step @ grams @ step
    return total


def orthogonalise(matrices: Sequence[Tensor]) -> list[Tensor]:
    """About the same singular vectors, with all singular values near one.

    Matrices of one rank go together, as a GPU would wait for each one's kernels.
    """
    wide = [(m.T if len(m) > m.shape[1] else m) / (m.norm() + 1e-12) for m in matrices]
    roots = {
        rank: iter(_inverse_roots(torch.stack([x @ x.T for x in wide if len(x) == rank])))
        for rank in {len(x) for x in wide}
    }
    turned = (next(roots[len(x)]) @ x for x in wide)
    return [x if x.shape == m.shape else x.T for x, m in zip(turned, matrices, strict=True)]


class Muon(torch.optim.Optimizer):
    def __init__(
        self, parameters: Iterable[Tensor], lr: float, momentum: float, decay: float
    ) -> None:
        super().__init__(parameters, {"lr": lr, "momentum": momentum, "weight_decay": decay})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        for group in self.param_groups:
            ahead = []
            for weight in group["params"]:
                gradient = weight.grad.flatten(1)
                average = self.state[weight].setdefault("momentum", torch.zeros_like(gradient))
                average.lerp_(gradient, 1 - group["momentum"])
                ahead.append(gradient.lerp(average, group["momentum"]))
            for weight, update in zip(group["params"], orthogonalise(ahead), strict=True):
                weight.mul_(1 - group["lr"] * group["weight_decay"])
                weight.sub_(update.reshape(weight.shape), alpha=group["lr"])


def _build(network: nn.Module, schedule: Schedule) -> list[torch.optim.Optimizer]:
    """Adam and SGD add the decay to the gradient, as the papers' L2 penalty does."""
    rate, momentum, decay = schedule.learning_rate, schedule.momentum, schedule.weight_decay
    if schedule.optimiser == "adam":
        return [torch.optim.Adam(network.parameters(), rate, (momentum, 0.999), weight_decay=decay)]
    if schedule.optimiser == "sgd":
        return [torch.optim.SGD(network.parameters(), rate, momentum, weight_decay=decay)]
    hidden: list[Tensor] = []
    others: list[Tensor] = []
    for name, weight in network.named_parameters():
        is_hidden = weight.ndim > 1 and not name.startswith("classifier")
        (hidden if is_hidden else others).append(weight)
    return [
        Muon(hidden, rate, momentum, decay),
        torch.optim.AdamW(others, rate * ADAM_RATE_SHARE, (momentum, 0.98), weight_decay=0.0),
    ]


def rate_share(schedule: Schedule, step: int) -> float:
    """Drops at even intervals; or else a warm-up, a plateau, and a straight line to zero."""
    if schedule.drop_every:
        return schedule.drop_factor ** (step // schedule.drop_every)
    warmup = min(WARMUP_STEPS, schedule.steps / 10)
    return min((step + 1) / warmup, 1.0, (1 - step / schedule.steps) / 0.7)


class Optimisers:
    """A recipe's optimisers under its schedule."""

    def __init__(self, network: nn.Module, schedule: Schedule) -> None:
        self.schedule, self.parts = schedule, _build(network, schedule)

    def step(self, number: int) -> None:
        for optimiser in self.parts:
            rate = optimiser.defaults["lr"] * rate_share(self.schedule, number)
            optimiser.param_groups[0]["lr"] = rate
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
        expected = STATE_NAMES[self.schedule.optimiser]
        if not {key.split(".")[2] for key in tensors if key.startswith("0.")} <= expected:
            raise ValueError("the state of another optimiser")
        states = [optimiser.state_dict() for optimiser in self.parts]
        for key, value in tensors.items():
            part, index, name = key.split(".")
            states[int(part)]["state"].setdefault(int(index), {})[name] = value
        for optimiser, state in zip(self.parts, states, strict=True):
            optimiser.load_state_dict(state)
