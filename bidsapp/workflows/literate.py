"""niworkflows' `LiterateWorkflow`, imported without touching matplotlib.

niworkflows switches matplotlib to Agg when it is imported, if it finds it. That would end the
plots of a user's notebook, cost every job time, and write a cache into HOME.
"""

import sys

_present = {name: module for name, module in sys.modules.items() if name == "matplotlib"}
sys.modules["matplotlib"] = None  # type: ignore[assignment]
try:
    from niworkflows.engine.workflows import LiterateWorkflow
finally:
    del sys.modules["matplotlib"]
    sys.modules.update(_present)

__all__ = ["LiterateWorkflow"]
