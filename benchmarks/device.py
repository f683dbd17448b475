"""Time one head on a GPU and on the CPU, and compare their labels and transforms."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.harness import (
    ANATSEG,
    DEMO_HEAD,
    add_scan,
    fresh_folder,
    measure,
    print_header,
    print_row,
    step_seconds,
)
from benchmarks.robustness import mean_dice
from bidsapp.imaging.reading import read_labels


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("t1w", nargs="?", type=Path, default=DEMO_HEAD, help="a .nii.gz file")
    parser.add_argument("--device", default="cuda", help="as for anatseg; the default is cuda")
    args, folder = parser.parse_args(), fresh_folder("device")
    add_scan(folder / "data", "01", args.t1w.absolute())
    outputs, times = (folder / "device", folder / "reference"), []
    for output, device in zip(outputs, (args.device, "cpu"), strict=True):
        run = measure(ANATSEG, folder / "data", output, "participant", "--device", device)
        times.append(step_seconds(output) | {"the whole command": run.seconds})

    print_header(["Seconds", args.device, "cpu"])
    for step in times[0]:
        print_row([step, *(f"{seconds[step]:.1f}" for seconds in times)])
    print_header(["Structures", "Mean Dice", "Share of the labelled voxels that differ"])
    for path in sorted(outputs[1].glob("sub-01/anat/*structures_dseg.nii.gz")):
        found, true = (read_labels(o / path.relative_to(outputs[1])).data for o in outputs)
        differing = np.count_nonzero(found != true) / np.count_nonzero(found | true)
        print_row([path.name, mean_dice(found, true), f"{differing:.5f}"])


if __name__ == "__main__":
    main()
