"""Files of 8 GB, with memory capped far below that: each must be refused quickly, in one line."""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import nibabel as nb

from benchmarks.harness import ANATSEG, DEMO_HEAD, add_scan, fresh_folder, print_header, print_row

CAP_BYTES = 1_500_000_000
FILE_BYTES = 8_000_000_400


def _sparse(path: Path, start: bytes = b"") -> Path:
    path.unlink(missing_ok=True)
    path.write_bytes(start)
    os.truncate(path, FILE_BYTES)
    return path


def _commands(folder: Path) -> dict[str, list[object]]:
    def run(name: str, *options: object) -> list[object]:
        add_scan(folder / name, "01", DEMO_HEAD)
        return [ANATSEG, folder / name, folder / f"{name}-out", "participant", *options]

    commands = {
        "image": run("image"),
        "table": run("table"),
        "filter file": run("filter", "--bids-filter-file", _sparse(folder / "filter.json")),
        "model": run("model", "--model", _sparse(folder / "model.safetensors")),
        "recipe": [f"{ANATSEG}-train", _sparse(folder / "recipe.toml"), folder / "run"],
    }
    header = nb.Nifti1Header()
    header.set_data_shape((2000, 2000, 2000))
    header.set_data_dtype("uint8")
    header.set_zooms((0.1, 0.1, 0.1))
    scan = folder / "image/sub-01/anat/sub-01_T1w.nii.gz"
    scan.unlink()
    _sparse(scan.with_suffix(""), header.binaryblock)
    _sparse(folder / "table/participants.tsv")
    return commands


def _cap() -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))


def main() -> None:
    folder = fresh_folder("limits")
    print_header(["File", "Seconds", "Exit code", "Message"])
    for name, command in _commands(folder).items():
        started = time.monotonic()
        run = subprocess.run([*map(str, command)], capture_output=True, text=True, preexec_fn=_cap)
        message = run.stderr.strip().replace(f"{folder}/", "")
        print_row([name, f"{time.monotonic() - started:.1f}", run.returncode, message])
        if run.returncode not in (2, 65) or len(message.splitlines()) != 1:
            sys.exit("expected exit code 2 or 65, and one line")
    fresh_folder("limits")


if __name__ == "__main__":
    main()
