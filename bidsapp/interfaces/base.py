"""What our interfaces share: threads, and errors that survive the trip from a worker."""

import json
import re
import shutil
from pathlib import Path
from typing import Any

from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, traits

from bidsapp.allocator import release_memory
from bidsapp.errors import UNWRITABLE, AnatsegError, OutputError, unwritable
from bidsapp.threads import on_a_core, torch_threads

_MARK = "anatseg-failure "
# Libraries written in C report a full disk in their own ways, so any error there is taken for it.
FULL_DISK_BYTES = 2**22


class WorkInputs(BaseInterfaceInputSpec):
    num_threads = traits.Int(1, usedefault=True, nohash=True)
    device = traits.Str("cpu", usedefault=True)
    use_gpu = traits.Bool(False, usedefault=True, desc="holds Nipype's GPU slot")


class WorkInterface(SimpleInterface):
    def work(self, folder: Path) -> dict[str, Any]:
        """Write into `folder`, and return the outputs."""
        raise NotImplementedError

    def _run_interface(self, runtime: Any) -> Any:
        folder = Path(runtime.cwd)
        try:
            with on_a_core(), torch_threads(self.inputs.num_threads):
                self._results.update(self.work(folder))
        except Exception as error:
            known = _as_known(error, folder)
            if known is None:
                raise
            # Nipype hands back a traceback's text alone, on every kind of cluster.
            raise RuntimeError(_MARK + json.dumps([known.exit_code, str(known)])) from error
        release_memory()
        return runtime


def _as_known(error: Exception, folder: Path) -> AnatsegError | None:
    if isinstance(error, AnatsegError):
        return error
    if isinstance(error, MemoryError) or "can't allocate memory" in str(error):
        return AnatsegError("out of memory: allow the job more, or lower --nprocs")
    if isinstance(error, OSError) and error.errno in UNWRITABLE:
        return unwritable(error, folder)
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
