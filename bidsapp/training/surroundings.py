"""A training's surroundings: where it reads and writes, what it may use, and whom it tells."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from bidsapp.threads import Item, Outcome
from bidsapp.training.allowance import Allowance
from bidsapp.training.checkpoint import Progress
from bidsapp.training.distributed import ProcessGroup
from bidsapp.training.workers import in_workers

#: Is given the progress and the loss after each step.
OnStep = Callable[[Progress, float], None]


@dataclass(frozen=True)
class RunPaths:
    #: Where the recipe's relative paths start.
    root: Path
    output: Path
    cache: Path
    #: The model to start from.
    pretrained: Path | None
    #: The recipe's folder, whose clone of the repository holds the released models.
    clone: Path = Path()


class Display(Protocol):
    def say(self, text: str) -> None: ...
    def track(self, items: Iterable[Item], count: int, name: str) -> Iterable[Item]: ...
    def watch(self, steps: int) -> OnStep: ...


@dataclass(frozen=True)
class Surroundings:
    paths: RunPaths
    processes: ProcessGroup
    allowance: Allowance
    display: Display

    def prepare(
        self, work: Callable[[Item], Outcome], heads: Sequence[Item], name: str = "preparing"
    ) -> list[Outcome]:
        """Side by side, on the CPU."""
        with closing(in_workers(work, heads, self.allowance.preparers)) as outcomes:
            return list(self.display.track(outcomes, len(heads), name))
