"""A workflow that is wired by the names of its steps' results."""

from collections.abc import Iterator, Sequence
from typing import Any

from nipype import IdentityInterface, Node

from bidsapp.interfaces.step import Resources, StepNode
from bidsapp.models.devices import choose_device
from bidsapp.reports.methods import Passage
from bidsapp.steps.result import StepResult
from bidsapp.steps.step import Step
from bidsapp.workflows.literate import LiterateWorkflow


class Pipeline(LiterateWorkflow):
    """`inputnode` has the results that its members need from outside, and `outputnode` theirs."""

    def __init__(
        self,
        name: str,
        members: Sequence["Step | Pipeline"],
        resources: Resources,
        text: str = "",
        references: tuple[str, ...] = (),
    ) -> None:
        super().__init__(name)
        self.__desc__ = f"{text} " if text else None
        self.members, self.references = members, references
        self.gives: list[str] = [step.result for step in self.steps()]
        needed = dict.fromkeys(name for step in self.steps() for name in step.needs)
        self.needs: list[str] = [name for name in needed if name not in self.gives]
        self._wire(resources)

    def _wire(self, resources: Resources) -> None:
        inputnode = Node(IdentityInterface(self.needs), "inputnode")
        outputnode = Node(IdentityInterface(self.gives), "outputnode")
        sources = {name: (inputnode, name) for name in self.needs}
        links = []
        for member in self.members:
            if isinstance(member, Pipeline):
                links += [(*sources[n], member, f"inputnode.{n}") for n in member.needs]
                sources |= {name: (member, f"outputnode.{name}") for name in member.gives}
            else:
                node = StepNode(member, resources)
                links += [(*sources[name], node, name) for name in member.needs]
                sources[member.result] = node, "result"
        links += [(*sources[name], outputnode, name) for name in self.gives]
        edges: dict[tuple[Any, Any], list[tuple[str, str]]] = {}
        for source, output, target, field in links:
            edges.setdefault((source, target), []).append((output, field))
        self.connect([(*ends, fields) for ends, fields in edges.items()])

    def steps(self) -> Iterator[Step]:
        for member in self.members:
            yield from member.steps() if isinstance(member, Pipeline) else [member]

    def passages(self) -> Iterator[Passage]:
        """Its own `__desc__`, then those of the workflows in it."""
        results = tuple(member.result for member in self.members if isinstance(member, Step))
        yield Passage(self.__desc__ or "", self.references, results)
        for member in self.members:
            if isinstance(member, Pipeline):
                yield from member.passages()


class InMemory(dict[str, Any]):
    """A pipeline's results by name. Each step runs in this process, once it is asked for."""

    def __init__(self, pipeline: Pipeline, device: str, **given: StepResult) -> None:
        super().__init__(given)
        self.device, self.steps = device, {step.result: step for step in pipeline.steps()}

    def __missing__(self, name: str) -> StepResult:
        self[name] = result = self.steps[name].run(self, lambda: choose_device(self.device))
        return result
