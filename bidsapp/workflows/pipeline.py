"""A workflow that is wired by the names and the types of its steps' parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, Node

from bidsapp.dataset.atlases import find_atlases
from bidsapp.dataset.templates import Template
from bidsapp.interfaces.node import Resources, StepNode
from bidsapp.interfaces.step import Step, fits
from bidsapp.models.choice import ModelChoice
from bidsapp.models.devices import choose_device
from bidsapp.options import Options
from bidsapp.reports.methods import Passage
from bidsapp.results import StepResult
from bidsapp.surfaces.atlas import Atlas
from bidsapp.workflows.literate import LiterateWorkflow


@dataclass(frozen=True)
class Context:
    """What a workflow is built from. All that concerns one scan reaches it as its input."""

    options: Options = field(default_factory=Options)
    resources: Resources = field(default_factory=Resources)
    templates: Sequence[Template] = ()
    #: A folder in which scans share the templates' labels.
    template_cache: Path | None = None
    #: Whether the scan has sessions to join in one reference.
    joins_sessions: bool = False
    #: The memory for a scan's other files, which are all held while one is chosen.
    files_gb: float = 0.0

    @cached_property
    def model(self) -> ModelChoice:
        return ModelChoice.of(self.options.model)

    @cached_property
    def atlases(self) -> list[Atlas]:
        custom = self.model.custom
        return find_atlases(self.options.atlases, custom.name if custom else None)


class Pipeline(LiterateWorkflow):
    """`inputnode` has the results that its members need from outside, and `outputnode` theirs."""

    def __init__(
        self,
        name: str,
        members: Sequence["Step | Pipeline"],
        context: Context,
        text: str = "",
        references: tuple[str, ...] = (),
    ) -> None:
        super().__init__(name)
        self.__desc__, self.references = f"{text} " if text else None, references
        self.members = [m.bound(context.options) if isinstance(m, Step) else m for m in members]
        self.gives: dict[str, type[StepResult]] = {s.result: s.returns for s in self.steps()}
        needed = dict.fromkeys(name for step in self.steps() for name, _ in step.needs())
        self.takes: list[str] = [name for name in needed if name not in self.gives]
        self.check(dict.fromkeys(self.takes))
        self._wire(context.resources)

    def check(self, inputs: Mapping[str, type | None]) -> None:
        """Raise TypeError unless `inputs` and the earlier steps give what each step takes."""
        known = dict(inputs)
        for step in self.steps():
            for name, expected in step.needs():
                if name not in known:
                    raise TypeError(f"{step.name} takes {name}, which no earlier step gives")
                if (kind := known[name]) and not fits(kind, expected):
                    raise TypeError(
                        f"{step.name} takes {name} as another type than {kind.__name__}"
                    )
            if step.result in known:
                raise TypeError(f"{step.name} gives {step.result}, as an earlier step does")
            known[step.result] = step.returns

    def _wire(self, resources: Resources) -> None:
        inputnode = Node(IdentityInterface(self.takes), "inputnode")
        outputnode = Node(IdentityInterface([*self.gives]), "outputnode")
        sources = {name: (inputnode, name) for name in self.takes}
        links = []
        for member in self.members:
            if isinstance(member, Step):
                node = StepNode(member, resources)
                links += [(*sources[name], node, name) for name in dict(member.needs())]
                sources[member.result] = node, "result"
            else:
                links += [(*sources[n], member, f"inputnode.{n}") for n in member.takes]
                sources |= {name: (member, f"outputnode.{name}") for name in member.gives}
        links += [(*sources[name], outputnode, name) for name in self.gives]
        edges: dict[tuple[Any, Any], list[tuple[str, str]]] = {}
        for source, output, target, name in links:
            edges.setdefault((source, target), []).append((output, name))
        self.connect([(*ends, fields) for ends, fields in edges.items()])

    def steps(self) -> Iterator[Step]:
        for member in self.members:
            yield from member.steps() if isinstance(member, Pipeline) else [member]

    def passages(self) -> Iterator[Passage]:
        """The methods text of this workflow, and then that of each workflow in it."""
        results = tuple(member.result for member in self.members if isinstance(member, Step))
        yield Passage(self.__desc__ or "", self.references, results)
        for member in self.members:
            if isinstance(member, Pipeline):
                yield from member.passages()


class InMemory(dict[str, Any]):
    """A pipeline's results by name. Each step runs in this process, once it is asked for."""

    def __init__(self, pipeline: Pipeline, device: str, folder: Path, **inputs: Any) -> None:
        super().__init__(inputs)
        self.device, self.folder = device, folder
        self.steps = {step.result: step for step in pipeline.steps()}

    def __missing__(self, name: str) -> StepResult:
        step, folder = self.steps[name], self.folder / name
        for needed, _ in step.needs():  # first, as a running step has set the threads its way
            self[needed]
        folder.mkdir()
        self[name] = result = step.run(self, lambda: choose_device(self.device), folder)
        return result
