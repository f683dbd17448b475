"""Making datasets and awkward files from the demo head."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import nibabel as nb
import numpy as np
from scipy.spatial.transform import Rotation

from bidsapp.imaging.reading import read_scan
from bidsapp.imaging.resample import resample
from bidsapp.imaging.volume import Volume

ROOT = Path(__file__).parents[1]
DEMO = ROOT / "demo"
DEMO_HEAD = DEMO / "sub-colin" / "anat" / "sub-colin_T1w.nii.gz"
SPACE = "MNI152NLin2009aSym"


@cache
def head(voxel_mm=1.0):
    volume = read_scan(DEMO_HEAD).volume
    return volume if voxel_mm == 1 else resample(volume, volume.grid.at_resolution(voxel_mm))


def rigid(degrees=(0, 0, 0), shift=(0, 0, 0)):
    return nb.affines.from_matvec(Rotation.from_rotvec(degrees, degrees=True).as_matrix(), shift)


def moved(volume, transform):
    return Volume(volume.data, transform @ volume.affine)


def nifti(volume):
    data = volume.data.astype(np.uint8) if volume.data.dtype == bool else volume.data
    image = nb.Nifti1Image(data, volume.affine)
    image.set_qform(volume.affine, 1)
    return image


def save(content, path):
    """A volume, an image, bytes or text, in a folder that is made for it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str | bytes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    else:
        (nifti(content) if isinstance(content, Volume) else content).to_filename(path)
    return path


def dataset(root, files):
    """Scans go where their names say; any other key is a path from the root."""
    save('{"Name": "test", "BIDSVersion": "1.10.0"}', root / "dataset_description.json")
    for name, content in files.items():
        folders = [part for part in name.split("_") if part.startswith(("sub-", "ses-"))]
        placed = "/" not in name and folders
        save(content, root.joinpath(*folders, "anat", name) if placed else root / name)
    return root


def read(path):
    image = nb.load(path)
    return Volume(np.asarray(image.dataobj), image.affine)


def dice(a, b):
    return 2 * np.count_nonzero(a & b) / (np.count_nonzero(a) + np.count_nonzero(b))


def command(name="anatseg"):
    return str(Path(sys.executable).with_name(name))


def run(*arguments, name="anatseg", env=None, **options):
    return subprocess.run(
        [command(name), *map(str, arguments)],
        capture_output=True,
        text=True,
        env=os.environ | (env or {}),
        **options,
    )
