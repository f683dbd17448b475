"""anatseg: brain extraction, segmentation and normalisation of anatomical MRI.

The names in `__all__` are the public API (docs/python.md); every submodule is private.
"""

import os
from importlib import import_module
from typing import Any

# Nipype asks a server for its newest version when it is imported, unless told not to.
os.environ["NIPYPE_NO_ET"] = "1"
os.environ["NO_ET"] = "1"

__version__ = "0.9.0"
__all__ = ["AnatsegError", "Result", "SegmentImage", "init_anat_wf", "segment"]

# Imported on first use, since torch and Nipype take seconds.
_HOMES = {
    "AnatsegError": "errors",
    "Result": "api",
    "SegmentImage": "segment_image",
    "init_anat_wf": "workflows.anat",
    "segment": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
