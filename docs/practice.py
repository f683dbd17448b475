"""Make the practice study of tutorial.md, in the present folder, from the demo head.

Its six people are one real head, which shrinks with age by a known amount and gets noise.
"""

from pathlib import Path

import nibabel as nb
import numpy as np

HEAD = Path(__file__).parents[1] / "demo/sub-colin/anat/sub-colin_T1w.nii.gz"
AGES = {"A": 22, "B": 31, "C": 44, "D": 53, "E": 64, "F": 75}
LOSS_A_YEAR = 0.003
# A loss of signal hides most of this person's left hippocampus.
SPOILED, CENTRE_MM, RADII_MM = "D", (-27, -22, -15), (11, 22, 12)


def main() -> None:
    head, rng = nb.Nifti1Image.from_filename(HEAD), np.random.default_rng(0)
    mm = nb.affines.apply_affine(head.affine, np.moveaxis(np.indices(head.shape), 0, -1))
    artefact = np.linalg.norm((mm - CENTRE_MM) / RADII_MM, axis=-1) < 1
    Path("scans").mkdir(exist_ok=True)
    for name, age in AGES.items():
        data = head.get_fdata() * np.where(artefact & (name == SPOILED), 0.3, 1)
        data = np.abs(data + rng.normal(0, 2, head.shape)).round().astype(np.int16)
        side = 0.97 * (1 - LOSS_A_YEAR * (age - 20)) ** (1 / 3)
        image = nb.Nifti1Image(data, np.diag([side, side, side, 1]) @ head.affine)
        image.to_filename(f"scans/{name}.nii.gz")
    rows = "".join(f"{name}.nii.gz,{age}\n" for name, age in AGES.items())
    Path("people.csv").write_text(f"file,age\n{rows}")


if __name__ == "__main__":
    main()
