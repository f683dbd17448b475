"""A step, declared once: Nipype's nodes and the Python API both run it from this."""

import inspect
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import torch

from bidsapp.models.devices import Device, exact_products
from bidsapp.options import Options, Precision
from bidsapp.qc.findings import Findings
from bidsapp.results import StepResult
from bidsapp.threads import reproducible

_hints = cache(get_type_hints)


@dataclass(frozen=True)
class From:
    """An argument that is the result of this name."""

    name: str


@dataclass(frozen=True)
class FromAll:
    """An argument that is these results, as `Results`."""

    names: tuple[str, ...]


def fits(kind: type, hint: Any) -> bool:
    allowed = get_args(hint) if isinstance(hint, UnionType) else [hint]
    return issubclass(kind, tuple(get_origin(one) or one for one in allowed))


@dataclass(frozen=True)
class Step:
    """Each parameter of `function` takes the argument, the option or the result of its name.

    Two are given where the step runs: `device`, and a `folder` to write in.
    """

    function: Callable[..., StepResult]
    arguments: Mapping[str, Any] = field(default_factory=dict)
    #: Tells apart several steps of one function, and ends the names of their results.
    variant: str = ""
    #: For a step that takes another's place: the class of that one's result.
    replaces: type[StepResult] | None = None
    #: Memory beyond that of the other steps.
    extra_gb: float = 0.0
    #: For a step that acts outside the work folder, and so cannot be cached.
    always_run: bool = False
    #: For a scan's last step: the arrays of the results that it takes are then compressed.
    compresses: bool = False
    #: That of its device. `bound` takes it from the options.
    precision: Precision = "auto"

    @property
    def name(self) -> str:
        return "_".join(filter(None, [self.function.__name__, self.variant]))

    @property
    def returns(self) -> type[StepResult]:
        return _hints(self.function)["return"]

    @property
    def result(self) -> str:
        """The name by which later steps ask for its result: that of its class, in snake case."""
        words = re.findall("[A-Z][^A-Z]*", (self.replaces or self.returns).__name__)
        return "_".join(filter(None, [*map(str.lower, words), self.variant]))

    @property
    def parameters(self) -> dict[str, Any]:
        """The type of each."""
        return {n: _hints(self.function)[n] for n in inspect.signature(self.function).parameters}

    def bound(self, options: Options) -> "Step":
        """With an argument for each parameter. A wrong name or type raises TypeError."""
        arguments, declared = dict(self.arguments), Options.declared()
        for name, value in arguments.items():
            if name not in self.parameters:
                raise TypeError(f"{self.name} has no parameter {name}")
            if not (isinstance(value, From | FromAll) or fits(type(value), self.parameters[name])):
                raise TypeError(f"{self.name} is given a {type(value).__name__} for {name}")
        for name, hint in self.parameters.items():
            if name in (*self.arguments, "device", "folder"):
                continue
            if name in declared and declared[name].type != hint:
                raise TypeError(f"{self.name} takes the option {name} as another type")
            arguments[name] = getattr(options, name) if name in declared else From(name)
        precision = options.precision if "device" in self.parameters else "auto"
        return replace(self, arguments=arguments, precision=precision)

    def needs(self) -> Iterator[tuple[str, Any]]:
        """The results that a bound step takes, each with the type that it expects."""
        for parameter, source in self.arguments.items():
            if isinstance(source, From):
                yield source.name, self.parameters[parameter]
            elif isinstance(source, FromAll):
                yield from ((name, StepResult) for name in source.names)

    @torch.no_grad()
    @exact_products()
    @reproducible()
    def run(
        self, results: Mapping[str, Any], open_device: Callable[[], Device], folder: Path
    ) -> StepResult:
        """Only a step that takes a device opens one."""
        arguments = dict(self.arguments)
        for parameter, source in arguments.items():
            if isinstance(source, From):
                arguments[parameter] = results[source.name]
            elif isinstance(source, FromAll):
                arguments[parameter] = {name: results[name] for name in source.names}
        if "folder" in self.parameters:
            arguments["folder"] = folder
        if "device" not in self.parameters:
            return self.function(**arguments)
        device = open_device()
        planned, device.precision = device.place, self.precision
        result, remarks = self.function(**arguments, device=device), device.remarks
        if device.place != planned:
            remarks += (f"The GPU had too little free memory, so {self.name} ran on the CPU.",)
        return replace(result, findings=result.findings + Findings(remarks=remarks))
