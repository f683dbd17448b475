"""Kill runs at random moments, and fill the disk under them. Filling it needs root, for a tmpfs."""

import argparse
import gzip
import json
import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import SimpleITK as sitk
from PIL import Image

from benchmarks.harness import ANATSEG, DEMO, fresh_folder

TMPFS_SIZES = {"output": ("1m", "20m"), "work": ("40m", "250m")}


def _command(output: Path, work: Path) -> list[str]:
    return [ANATSEG, str(DEMO), str(output), "participant", "-w", str(work)]


def contents(output: Path) -> dict[str, object]:
    """Read every file that has a final name to its end; a broken one raises."""
    found: dict[str, object] = {}
    for path in output.rglob("[!.]*.*"):
        name, raw = path.relative_to(output).as_posix(), path.read_bytes()
        if path.suffix == ".h5":
            found[name] = sitk.ReadTransform(str(path)).GetParameters()
        elif path.suffix == ".gz":
            found[name] = gzip.decompress(raw)
        elif path.suffix == ".json":
            found[name] = json.loads(raw)
        elif path.suffix == ".jpg":
            found[name] = Image.open(path).tobytes()
        elif path.suffix != ".log":
            if not raw.endswith(b"</html>" if path.suffix == ".html" else b"\n"):
                sys.exit(f"{path} is cut short")
            found[name] = raw
    return found


def _finish_and_compare(output: Path, work: Path, expected: dict[str, object]) -> None:
    subprocess.run(_command(output, work), check=True, stdout=subprocess.DEVNULL)
    found = contents(output)
    if differing := sorted(n for n in {*found, *expected} if found.get(n) != expected.get(n)):
        sys.exit(f"not as in the undisturbed run: {differing}")
    if left := list(output.rglob("sub-*/**/.partial-*")):
        sys.exit(f"left behind: {left}")


def _kill_after(command: list[str], seconds: float, step: str | None) -> str | None:
    """Kill the run `seconds` after its start, or after `step` starts. None if it ended first."""
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)
    assert process.stdout is not None
    seen = step and next((line for line in process.stdout if step in line), None)
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
        return None
    os.killpg(process.pid, signal.SIGKILL)
    lines = [seen or "starting", *process.communicate()[0].splitlines()]
    return lines[-1].strip()


def kills(folder: Path, expected: dict[str, object], whole_run: float, total: int) -> None:
    """Runs go on from where the last was killed, so the kills spread over all steps.

    Publishing takes a fraction of a second, so every other kill aims at it once it is reached.
    """
    rng, count = random.Random(0), 0
    output, work = folder / "killed", folder / "killed-work"
    publishing = False
    while count < total:
        aimed = publishing and count % 4 > 0
        seconds = rng.uniform(0, 0.5) if aimed else rng.uniform(0.02, 0.4) * whole_run
        where = _kill_after(_command(output, work), seconds, "publish" if aimed else None)
        whole = len(contents(output))
        if where is not None:
            count += 1
            print(f"kill {count} at '{where}': {whole} files, all whole", flush=True)
        if (output / "sub-colin.html").exists():
            _finish_and_compare(output, work, expected)
            for name in ("sub-colin.html", "sub-colin/anat/sub-colin_dseg.nii.gz"):
                (output / name).unlink()
            publishing = True
    _finish_and_compare(output, work, expected)


def full_disks(folder: Path, expected: dict[str, object]) -> None:
    for which, sizes in TMPFS_SIZES.items():
        folders = {"output": folder / f"full-{which}", "work": folder / "full-work-folder"}
        folders[which] = small = folder / f"small-{which}"
        small.mkdir()
        subprocess.run(["mount", "-t", "tmpfs", "tmpfs", small], check=True)
        try:
            for size in sizes:
                subprocess.run(["mount", "-o", f"remount,size={size}", small], check=True)
                run = subprocess.run(_command(**folders), capture_output=True, text=True)
                contents(folders["output"])
                print(f"{which} folder of {size}: exit {run.returncode}: {run.stderr.strip()}")
                lines = run.stderr.splitlines()
                if run.returncode != 73 or len(lines) != 1 or str(small) not in lines[0]:
                    sys.exit("expected exit code 73, and one line that names the full folder")
            subprocess.run(["mount", "-o", "remount,size=2g", small], check=True)
            _finish_and_compare(folders["output"], folders["work"], expected)
        finally:
            subprocess.run(["umount", small], check=True)


def full_disk_in_a_rerun(folder: Path) -> None:
    """The disk has room for the earlier set, but not for the new one beside it."""
    (small := folder / "small-rerun").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=60m", "tmpfs", small], check=True)
    try:
        command = _command(small, folder / "rerun-work")
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        before = contents(small / "sub-colin")
        run = subprocess.run([*command, "--ignore", "cortex"], capture_output=True, text=True)
        print(f"a rerun: exit {run.returncode}: {run.stderr.strip()}")
        if run.returncode != 73 or contents(small / "sub-colin") != before:
            sys.exit("expected exit code 73, and the earlier set as it was")
    finally:
        subprocess.run(["umount", small], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    total, folder = parser.parse_args().kills, fresh_folder("interruptions")
    started = time.monotonic()
    subprocess.run(_command(folder / "undisturbed", folder / "work"), check=True)
    whole_run = time.monotonic() - started
    expected = contents(folder / "undisturbed")
    kills(folder, expected, whole_run, total)
    full_disks(folder, expected)
    full_disk_in_a_rerun(folder)
    print("No file was ever broken, and every finished run equalled the undisturbed one.")


if __name__ == "__main__":
    main()
