"""A step, declared once: Nipype's nodes and the Python API both run it from this."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch

from bidsapp.models.devices import Device, exact_products
from bidsapp.qc.findings import Findings
from bidsapp.steps.result import Results, StepResult


@dataclass(frozen=True)
class From:
    """An argument that is the result of this name."""

    name: str


@dataclass(frozen=True)
class FromAll:
    """An argument that is these results, as `Results`."""

    names: tuple[str, ...]


@dataclass(frozen=True)
class Step:
    """Each parameter of `function` that `arguments` leave open takes the result of its name.

    Two are given where the step runs: `device`, and a `folder` to write in.
    """

    #: The name by which later steps ask for its result.
    result: str
    function: Callable[..., StepResult]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    #: Tells apart the nodes of one function.
    variant: str = ""
    #: Memory beyond that of the other steps.
    extra_gb: float = 0.0
    #: For a step that acts outside the work folder, and so cannot be cached.
    always_run: bool = False

    @property
    def name(self) -> str:
        return "_".join(filter(None, [self.function.__name__, self.variant]))

    def takes(self, parameter: str) -> bool:
        return parameter in inspect.signature(self.function).parameters

    def _bound(self) -> dict[str, Any]:
        parameters = inspect.signature(self.function).parameters
        results = {name: From(name) for name in parameters if name not in ("device", "folder")}
        return results | dict(self.arguments)

    @property
    def needs(self) -> list[str]:
        bound = self._bound().values()
        names = [source.name for source in bound if isinstance(source, From)]
        names += [name for source in bound if isinstance(source, FromAll) for name in source.names]
        return list(dict.fromkeys(names))

    @torch.no_grad()
    @exact_products()
    def run(
        self, results: Results, open_device: Callable[[], Device], folder: Path | None = None
    ) -> StepResult:
        """Only a step that takes a device opens one."""
        arguments = self._bound()
        for parameter, source in arguments.items():
            if isinstance(source, From):
                arguments[parameter] = results[source.name]
            elif isinstance(source, FromAll):
                arguments[parameter] = {name: results[name] for name in source.names}
        if self.takes("folder"):
            arguments["folder"] = folder
        if not self.takes("device"):
            return self.function(**arguments)
        device = open_device()
        planned = device.place
        result, remarks = self.function(**arguments, device=device), device.remarks
        if device.place != planned:
            remarks += (f"The GPU had too little free memory, so {self.name} ran on the CPU.",)
        return replace(result, findings=result.findings + Findings(remarks=remarks))
