"""What all steps share: threads, findings, and errors that survive the trip from a worker."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

import torch
from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    SimpleInterface,
    TraitedSpec,
    isdefined,
    traits,
)

from bidsapp.errors import UNWRITABLE, AnatsegError, OutputError
from bidsapp.imaging.storage import load
from bidsapp.imaging.volume import Volume

_MARK = "anatseg-failure "
# Libraries written in C report a full disk in their own ways, so any error there is taken for it.
FULL_DISK_BYTES = 2**22


class StepInputs(BaseInterfaceInputSpec):
    num_threads = traits.Int(1, usedefault=True, nohash=True)


class DeviceInputs(StepInputs):
    device = traits.Str("cpu", usedefault=True)
    use_gpu = traits.Bool(False, usedefault=True, desc="holds Nipype's GPU slot")


class StepOutputs(TraitedSpec):
    findings = traits.Dict(desc="any of: measures, remarks, flags")


class Step(SimpleInterface):
    def work(self, folder: Path) -> dict[str, Any]:
        """Write into `folder`, and return the outputs."""
        raise NotImplementedError

    def optional(self, name: str) -> Any:
        value = getattr(self.inputs, name)
        return value if isdefined(value) else None

    def volume(self, name: str) -> Volume | None:
        """The image of an optional input."""
        return load(path) if (path := self.optional(name)) else None

    def _run_interface(self, runtime: Any) -> Any:
        folder = Path(runtime.cwd)
        torch.set_num_threads(self.inputs.num_threads)
        try:
            with torch.no_grad():
                outputs = self.work(folder)
        except Exception as error:
            known = _as_known(error, folder)
            if known is None:
                raise
            # Nipype hands back a traceback's text alone, on every kind of cluster.
            raise RuntimeError(_MARK + json.dumps([known.exit_code, str(known)])) from error
        self._results.update({k: str(v) if isinstance(v, Path) else v for k, v in outputs.items()})
        return runtime


def _as_known(error: Exception, folder: Path) -> AnatsegError | None:
    if isinstance(error, AnatsegError):
        return error
    if isinstance(error, MemoryError) or "can't allocate memory" in str(error):
        return AnatsegError("out of memory: allow the job more, or lower --nprocs")
    if isinstance(error, OSError) and error.errno in UNWRITABLE:
        return OutputError(f"cannot write {error.filename or folder}: {error.strerror}")
    if shutil.disk_usage(folder).free < FULL_DISK_BYTES:
        return OutputError(f"cannot write {folder}: No space left on device")
    return None


def known_failure(traceback: str) -> AnatsegError | None:
    """The error that a step raised, from the text of its traceback."""
    marks = re.findall(rf"RuntimeError: {_MARK}(\[.*\])", traceback)
    if not marks:
        return None
    exit_code, message = json.loads(marks[-1])
    error = AnatsegError(message)
    error.exit_code = exit_code
    return error
