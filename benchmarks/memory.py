"""Time and peak memory against the number of voxels, on the demo head at several resolutions."""

import argparse
import math

import numpy as np

from benchmarks.harness import (
    ANATSEG,
    DEMO_HEAD,
    add_scan,
    fresh_folder,
    measure,
    print_header,
    print_row,
)
from bidsapp.imaging.files.reading import read_scan
from bidsapp.imaging.files.storage import to_nifti
from bidsapp.imaging.grids.resample import resample

# The demo head is cropped closely; this brings it to a usual 176 x 256 x 256 mm or so.
PADDING = ((0, 0), (20, 19), (55, 20))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("voxel_mm", nargs="*", type=float, default=[1.0, 0.7, 0.45])
    folder, head = fresh_folder("memory"), read_scan(DEMO_HEAD).volume
    head = head.like(np.pad(head.data, PADDING))
    print_header(["Voxel (mm)", "Million voxels", "Seconds", "Peak (GB)", "Bytes a voxel"])
    for number, voxel_mm in enumerate(parser.parse_args().voxel_mm):
        fine = resample(head, head.grid.at_resolution(voxel_mm))
        dataset, voxels = folder / f"data{number}", math.prod(fine.data.shape)
        add_scan(dataset, "01", to_nifti((10 * fine.data).astype(np.int16), fine.affine))
        run = measure(ANATSEG, dataset, folder / f"out{number}", "participant")
        cost = round(run.peak_gb * 1e9 / voxels)
        print_row(
            [f"{voxel_mm:g}", round(voxels / 1e6), round(run.seconds), f"{run.peak_gb:.1f}", cost]
        )


if __name__ == "__main__":
    main()
