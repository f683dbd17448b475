"""What the benchmarks share: where the data is, and running a command under measurement."""

import os
import platform
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel as nb
import numpy as np
import psutil

from bidsapp.dataset.templates import find_templates
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import Record, read_record

ROOT = Path(__file__).parents[1]
DEMO = ROOT / "demo"
DEMO_HEAD = DEMO / "sub-colin" / "anat" / "sub-colin_T1w.nii.gz"
ANATSEG = str(Path(sys.executable).with_name("anatseg"))
SPACE = "MNI152NLin2009cAsym"
#: The heads of one call, where several are timed.
BATCH = 8


def setting(name: str, what: str) -> Path:
    if not os.environ.get(name):
        sys.exit(f"set {name} to {what} (docs/development.md)")
    return Path(os.environ[name]).absolute()


def optional_setting(name: str) -> str | None:
    if not os.environ.get(name):
        print(f"{name} is not set, so its columns are left out.")
    return os.environ.get(name)


def reference_folder() -> Path:
    return setting("ANATSEG_REFERENCE", "the folder with data/heads")


def validation_folder() -> Path:
    return setting("ANATSEG_VALIDATION", "the folder with the infants and the patients")


def baseline_python() -> Path:
    return setting("ANATSEG_BASELINE", "a Python with antspyx and deepbet")


def template_image() -> Path:
    """The one that anatseg registers to. `anatseg-fetch` gets it."""
    (template,), _ = find_templates([SPACE])
    return template.image


def baseline_command(t1w: Path, output: Path) -> list[Path | str]:
    script = Path(__file__).with_name("baseline.py")
    return [baseline_python(), script, t1w, output, SPACE, template_image()]


def reference_head(subject: str) -> Path:
    anat = reference_folder() / "data" / "heads" / f"sub-{subject}" / "anat"
    return anat / f"sub-{subject}_T1w.nii.gz"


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


def add_mgz(dataset: Path, subject: str, path: Path) -> Path:
    head = nb.load(path)
    return add_scan(dataset, subject, nb.Nifti1Image(np.asarray(head.dataobj), head.affine))


def segment_dataset(dataset: Path, output: Path, *options: str) -> Path:
    """Without normalisation."""
    command = [ANATSEG, dataset, output, "participant", "--output-spaces", "anat", *options]
    subprocess.run(command, check=True, stdout=sys.stderr)
    return output


def segment_scans(name: str, scans: Iterable[Path]) -> tuple[Path, list[str]]:
    """A set of T1w that several benchmarks share: its output folder and its subjects."""
    subjects = {scan.name.partition("_")[0].removeprefix("sub-"): scan for scan in sorted(scans)}
    dataset = ROOT / "build" / "sets" / name
    for subject, scan in subjects.items():
        add_scan(dataset, subject, scan)
    return segment_dataset(dataset, dataset.with_name(f"{name}-out")), list(subjects)


def record_of(output: Path, subject: str) -> Record:
    """That of a subject without sessions."""
    record = read_record(output, ScanId(subject))
    assert record is not None
    return record


@dataclass(frozen=True)
class Measured:
    seconds: float
    #: Proportional set size, so that pages shared by forked workers count once.
    peak_gb: float
    #: CPU time over wall time.
    cores: float

    def shared_by(self, count: int) -> "Measured":
        return replace(self, seconds=self.seconds / count)


def measure_together(commands: Sequence[Sequence[object]], exit_code: int = 0) -> Measured:
    """Of commands that start at once and all their children, until the last one has ended."""
    started, peak, resident, busy = time.monotonic(), 0, 0, {}
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL if exit_code else None}
    running = [psutil.Popen([*map(str, command)], **streams) for command in commands]
    while running:
        with suppress(psutil.Error):
            family = [member for one in running for member in (one, *one.children(recursive=True))]
            busy |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
            # Reading the proportional size stalls a process, so it is read only at a new height.
            if (size := sum(member.memory_info().rss for member in family)) > resident:
                resident = size
                peak = max(peak, sum(member.memory_full_info().pss for member in family))
        ended, running = psutil.wait_procs(running, 0.1)
        for process in ended:
            if process.returncode != exit_code:
                sys.exit(f"{process.args[0]} exited with {process.returncode}")
    seconds = time.monotonic() - started
    return Measured(seconds, peak / 1e9, sum(busy.values()) / seconds)


def measure(*command: object, exit_code: int = 0) -> Measured:
    return measure_together([command], exit_code)


def batch_of(heads: Sequence[Path]) -> list[Path]:
    return ([*heads] * BATCH)[:BATCH]


def megabytes(paths: Iterable[Path]) -> float:
    return sum(path.stat().st_size for path in paths if path.is_file()) / 1e6


def step_seconds(output: Path) -> dict[str, float]:
    """From the log of a folder that has had one run of one scan."""
    (log,) = output.glob("logs/anatseg_*.log")
    return {step: float(s) for step, s in re.findall(r": (\S+) took ([\d.]+) s", log.read_text())}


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
