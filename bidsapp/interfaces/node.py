"""Any step as a Nipype node."""

import pickle
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, is_dataclass
from pathlib import Path
from typing import Any, ClassVar

from nipype import Node
from nipype.interfaces.base import DynamicTraitedSpec, TraitedSpec, traits
from nipype.interfaces.io import add_traits

from bidsapp import __version__
from bidsapp.installed import SHIPPED, shipped_model
from bidsapp.interfaces.base import WorkInputs, WorkInterface
from bidsapp.interfaces.step import Step
from bidsapp.interfaces.stored import Store
from bidsapp.models.devices import Device, check_device_name, choose_device
from bidsapp.threads import reproducible

# A step's memory is about this, plus a share for each voxel (benchmarks/memory.py).
BASE_GB = 1.4
USUAL_GB = BASE_GB + 0.4


@dataclass(frozen=True)
class Resources:
    """What each step of a workflow is given."""

    device: str = "cpu"
    threads: int = 1
    #: Whether two steps may run on the same cores, and take them in turns.
    overlaps: bool = False
    mem_gb: float = USUAL_GB
    #: The scan that the steps work on, for a scheduler that has many.
    scan: str = ""
    #: What a step that takes a device adds to the arguments of its job.
    gpu_request: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_device_name(self.device)

    @property
    def cores(self) -> int:
        """Those that the scheduler sets aside for a step."""
        return self.threads // 2 if self.overlaps else self.threads


class StepInputs(DynamicTraitedSpec, WorkInputs):
    declaration = traits.Str(desc="so that a change of the version or of an argument is seen")
    reads = traits.List(traits.Str(), desc="so that a change of a model or a template is seen")


class StepOutputs(TraitedSpec):
    result = traits.Any()


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif is_dataclass(value):
        for part in vars(value).values():
            yield from _paths_in(part)


class RunStep(WorkInterface):
    """The interface of a step, with an input for each result that the step needs."""

    input_spec, output_spec = StepInputs, StepOutputs
    #: From a device's name. A process that leaves the GPUs to their own workers replaces it.
    open_device: ClassVar[Callable[[str], Device]] = choose_device

    def __init__(self, step: Step) -> None:
        super().__init__()
        self.step = step
        add_traits(self.inputs, [*dict(step.needs())])
        self.inputs.declaration = repr([__version__, step.arguments, step.precision])
        named = [path for value in step.arguments.values() for path in _paths_in(value)]
        self.inputs.reads = [*map(str, [*map(shipped_model, SHIPPED), *named])]

    def work(self, folder: Path) -> dict[str, Any]:
        store = Store()
        results = {name: store.read(getattr(self.inputs, name)) for name in dict(self.step.needs())}
        result = self.step.run(results, lambda: RunStep.open_device(self.inputs.device), folder)
        stored = store.write(result, folder)
        if self.step.compresses:
            with reproducible():
                store.compress()
        return {"result": stored}


class StepNode(Node):
    def __init__(self, step: Step, resources: Resources) -> None:
        super().__init__(
            RunStep(step),
            step.name,
            overwrite=step.always_run or None,
            n_procs=resources.cores,
            mem_gb=resources.mem_gb + step.extra_gb,
        )
        self.scan, self.inputs.num_threads = resources.scan, resources.threads
        # Nipype does not know the files behind a result, and would delete them.
        self.config = {"execution": {"remove_unnecessary_outputs": False}}
        if "device" in step.parameters:
            self.inputs.device = resources.device
            self.inputs.use_gpu = resources.device.startswith(("cuda", "mps"))
            self.plugin_args = dict(resources.gpu_request)

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """Nipype trusts its own two files. Scratch space is purged file by file."""
        cached, updated = super().is_cached(rm_outdated)
        try:
            return cached, updated and self.result.outputs.result.is_whole()
        except (OSError, EOFError, zlib.error, pickle.UnpicklingError, AttributeError):
            return cached, False
