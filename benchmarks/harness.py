"""What the benchmarks share: where the data is, and running a command under measurement."""

import os
import platform
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import nibabel as nb
import psutil

ROOT = Path(__file__).parents[1]
DEMO = ROOT / "demo"
DEMO_HEAD = DEMO / "sub-colin" / "anat" / "sub-colin_T1w.nii.gz"
ANATSEG = str(Path(sys.executable).with_name("anatseg"))


def setting(name: str, what: str) -> Path:
    if not os.environ.get(name):
        sys.exit(f"set {name} to {what} (docs/development.md)")
    return Path(os.environ[name]).absolute()


def reference_folder() -> Path:
    return setting("ANATSEG_REFERENCE", "the folder with data/heads and tools/score.py")


def fresh_folder(name: str) -> Path:
    folder = ROOT / "build" / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def add_scan(
    dataset: Path, subject: str, image: nb.Nifti1Image | Path, suffix: str = "T1w"
) -> Path:
    path = dataset / f"sub-{subject}" / "anat" / f"sub-{subject}_{suffix}.nii.gz"
    path.parent.mkdir(parents=True, exist_ok=True)
    (dataset / "dataset_description.json").write_text('{"Name": "test", "BIDSVersion": "1.10.0"}')
    if isinstance(image, Path):
        path.unlink(missing_ok=True)
        path.symlink_to(image)
    else:
        image.to_filename(path)
    return path


@dataclass(frozen=True)
class Measured:
    seconds: float
    #: Proportional set size, so that pages shared by forked workers count once.
    peak_gb: float


def measure(*command: object) -> Measured:
    """Wall time and peak memory of a command and all its children, which must succeed."""
    started, peak = time.monotonic(), 0
    process = psutil.Popen([*map(str, command)], stdout=subprocess.DEVNULL)
    while True:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        with suppress(psutil.TimeoutExpired):
            if code := process.wait(0.2):
                sys.exit(f"{command[0]} exited with {code}")
            return Measured(time.monotonic() - started, peak / 1e9)


def print_row(cells: Iterable[object]) -> None:
    print(
        "|",
        " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def print_header(columns: Sequence[str]) -> None:
    print(f"\n{platform.machine()}, {len(psutil.Process().cpu_affinity())} cores\n")
    print_row(columns)
    print("|" + "---|" * len(columns))
