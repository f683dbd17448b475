"""The classical pipeline that anatseg is compared with: deepbet, then N4, Atropos and SyN.

It runs in a Python of its own that has antspyx and deepbet, and imports nothing of anatseg. Its
files take anatseg's names, so that `scoring.py` reads them.
"""

import argparse
import os
import shutil
from collections.abc import Callable
from pathlib import Path


def strip(t1w: Path, mask_file: str) -> None:
    import deepbet

    deepbet.run_bet(input_paths=[str(t1w)], mask_paths=[mask_file], no_gpu=True)


def process(t1w: Path, template: Path, space: str, named: Callable[[str], str]) -> None:
    import ants
    import numpy as np

    strip(t1w, mask_file := named("desc-brain_mask.nii.gz"))
    scan = ants.image_read(str(t1w))
    mask = scan.new_image_like(ants.image_read(mask_file).numpy())
    corrected = ants.mask_image(ants.n4_bias_field_correction(scan, mask), mask)

    fit = ants.atropos(corrected, mask, i="kmeans[3]", m="[0.1,1x1x1]", c="[5,0]")
    # Atropos counts from dark to bright: CSF, GM, WM. BIDS has GM, WM, CSF.
    classes = fit["segmentation"].numpy()
    dseg = np.select([classes == 1, classes > 1], [3, classes - 1]).astype(np.float32)
    scan.new_image_like(dseg).to_filename(named("dseg.nii.gz"))

    fixed = ants.image_read(str(template))
    syn = ants.registration(fixed, corrected, "SyN", write_composite_transform=True)
    shutil.move(syn["fwdtransforms"], named(f"from-T1w_to-{space}_mode-image_xfm.h5"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("t1w", type=Path, help="named sub-LABEL_T1w.nii.gz")
    parser.add_argument("output", type=Path)
    parser.add_argument("space")
    parser.add_argument("template", type=Path, help="a T1w without its skull")
    parser.add_argument("--mask-only", action="store_true", help="deepbet alone")
    args = parser.parse_args()
    # Read when ANTs is imported.
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = str(len(os.sched_getaffinity(0)))
    subject = args.t1w.name.partition("_")[0]
    anat = args.output / subject / "anat"
    anat.mkdir(parents=True, exist_ok=True)
    if args.mask_only:
        strip(args.t1w, f"{anat / subject}_desc-brain_mask.nii.gz")
    else:
        process(args.t1w, args.template, args.space, lambda ending: f"{anat / subject}_{ending}")


if __name__ == "__main__":
    main()
