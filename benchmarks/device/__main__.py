"""Check a GPU in use and in training, beside the CPU. The exit code is 0 if all holds."""

from bidsapp.allocator import reuse_memory
from bidsapp.execution.resources import limit_threads

if __name__ == "__main__":
    # As `anatseg-train` does, before torch is imported.
    limit_threads(1)
    reuse_memory()
    from benchmarks.device.check import main

    raise SystemExit(main())
