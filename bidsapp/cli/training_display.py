"""A training's progress: bars on a terminal, plain lines in a job's log."""

from collections.abc import Iterable, Iterator

from rich.progress import MofNCompleteColumn, Progress

from bidsapp.cli.terminal import Terminal
from bidsapp.threads import Item
from bidsapp.training import checkpoint
from bidsapp.training.surroundings import OnStep


class TrainingDisplay:
    def __init__(self, terminal: Terminal) -> None:
        self.terminal, console = terminal, terminal.console
        self.live = console.is_terminal and not console.quiet
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        self.bars = Progress(*columns, console=console, transient=True, disable=not self.live)

    def say(self, text: str) -> None:
        self.terminal.say(text)

    def track(self, items: Iterable[Item], count: int, name: str) -> Iterator[Item]:
        if count and not self.live:
            self.say(f"{name.capitalize()} {count} {'head' if count == 1 else 'heads'}")
        bar = self.bars.add_task(name, total=count)
        for item in items:
            yield item
            self.bars.advance(bar)
        self.bars.remove_task(bar)

    def watch(self, steps: int) -> OnStep:
        for finished in self.bars.task_ids:
            self.bars.remove_task(finished)
        bar = self.bars.add_task("training", total=steps)

        def show(progress: checkpoint.Progress, loss: float) -> None:
            self.bars.update(bar, completed=progress.step, description=f"loss {loss:.3f}")
            row = progress.history[-1] if progress.history else {}
            if row.get("step") == progress.step and ("dice" in row or not self.live):
                dice = f", validation Dice {row['dice']:.3f}" if "dice" in row else ""
                done = f"step {progress.step}/{steps}, {row['seconds']} s"
                self.say(f"{done}, loss {row['loss']:.3f}{dice}")

        return show
