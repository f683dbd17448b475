"""A training's surroundings: where it reads and writes, and whom it tells."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

from bidsapp.training.loop import OnStep

Item = TypeVar("Item")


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
