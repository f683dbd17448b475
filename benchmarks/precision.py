"""How far bfloat16 moves the numbers from those of float32.

A CPU without bfloat16 is made to compute in it all the same, which takes many minutes a head.
"""

import argparse
from unittest import mock

import numpy as np

from benchmarks.harness import print_header, print_row, reference_head
from bidsapp import segment
from bidsapp.labels import LESION_ROWS, SIDES

COLUMNS = ["Voxels that agree", "Volumes: mean", "Worst", "Thickness: hemisphere", "Worst parcel"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "heads", nargs="*", default=["aomic1", "ecog"], help="of the reference folder"
    )
    print_header(["Head", *COLUMNS])
    for name in parser.parse_args().heads:
        with mock.patch("bidsapp.models.devices.cpu_has_bfloat16", return_value=True):
            exact, rough = (
                segment(reference_head(name), device="cpu", precision=precision)
                for precision in ("float32", "bfloat16")
            )
        ours, theirs = (np.asarray(one.structures.dataobj) for one in (exact, rough))
        volumes = [
            abs(rough.volumes[row] / mm3 - 1)
            for row, mm3 in exact.volumes.items()
            if mm3 and row not in LESION_ROWS
        ]
        mm = {
            row: abs(rough.morphometry[row]["thickness_mm"] - values["thickness_mm"])
            for row, values in exact.morphometry.items()
        }
        shares = np.mean((ours == theirs)[ours > 0]), np.mean(volumes), max(volumes)
        thickness = max(mm[side.whole] for side in SIDES), max(mm.values())
        print_row([name, *(f"{s:.2%}" for s in shares), *(f"{one:.3f} mm" for one in thickness)])


if __name__ == "__main__":
    main()
