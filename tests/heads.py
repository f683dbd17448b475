"""Making datasets and awkward files from the demo head."""

import csv
import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import nibabel as nb
import numpy as np
import psutil
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bidsapp.dataset.discovery import discover
from bidsapp.dataset.scans import rank_listing
from bidsapp.imaging.files.reading import read_scan
from bidsapp.imaging.grids.resample import resample, resample_labels
from bidsapp.imaging.grids.volume import Volume
from bidsapp.settings import Settings

ROOT = Path(__file__).parents[1]
DEMO = ROOT / "demo"
DEMO_HEAD = DEMO / "sub-colin" / "anat" / "sub-colin_T1w.nii.gz"
SPACE = "MNI152NLin2009aSym"
SCALED = "very size and place of the MNI template"
SHRINK = np.diag([0.75, 0.75, 0.75, 1])


@cache
def head(voxel_mm=1.0):
    volume = read_scan(DEMO_HEAD).volume
    return volume if voxel_mm == 1 else resample(volume, volume.grid.at_resolution(voxel_mm))


def other_flags(flags):
    """The demo head was scaled to the template, so it and most copies of it have that flag."""
    return [flag for flag in flags if SCALED not in flag]


def biased(volume):
    """Under a coil's field of about 1 to 8 across the head."""
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, n) for n in volume.data.shape), indexing="ij")
    return volume.like((volume.data * np.exp(1.1 * (x**2 + z**2) - 0.8 * y)).astype(np.float32))


def ball(volume, centre, radius_mm):
    points = volume.grid.to_world(np.moveaxis(np.indices(volume.data.shape), 0, -1))
    return volume.like(np.linalg.norm(points - centre, axis=-1) < radius_mm)


def signed(volume, zero=90):
    """A real-valued inversion recovery: air at 0 with a little noise, and darker tissue below."""
    inside = ndimage.gaussian_filter(volume.data, 2 / volume.grid.zooms) > 10
    noise = np.random.default_rng(0).normal(0, 1.5, inside.shape)
    return volume.like((np.where(inside, volume.data - zero, 0) + noise).astype(np.float32))


def t2w_of(demo):
    """The demo's tissues in a T2w's contrast, inside its own scalp."""
    shares = [demo.image(f"label-{tissue}_probseg").data for tissue in ("GM", "WM", "CSF")]
    brain = 95 * shares[0] + 68 * shares[1] + 190 * shares[2] - 0.15 * (head().data - 90)
    return head().like(np.where(sum(shares) > 0, brain, 0.7 * head().data).astype(np.float32))


def flair_of(demo, plaque=None):
    """The same in a FLAIR's contrast, in which a mask of a plaque is bright."""
    shares = [demo.image(f"label-{tissue}_probseg").data for tissue in ("GM", "WM", "CSF")]
    brain = 100 * shares[0] + 80 * shares[1] + 20 * shares[2] - 0.15 * (head().data - 90)
    if plaque:
        brain += 60 * ndimage.gaussian_filter(plaque.data.astype(np.float32), 0.7)
    return head().like(np.where(sum(shares) > 0, brain, 0.7 * head().data).astype(np.float32))


def newborn_of(demo):
    """The demo head at half its volume, with white matter darker than grey but in the hindbrain."""
    shares = [demo.image(f"label-{tissue}_probseg").data for tissue in ("GM", "WM", "CSF")]
    myelinated = np.isin(demo.image("desc-structures_dseg").data, (7, 46, 16))
    brain = 95 * shares[0] + np.where(myelinated, 108, 75) * shares[1] + 35 * shares[2]
    image = head().like(np.where(sum(shares) > 0, brain, head().data).astype(np.float32))
    return moved(image, SHRINK)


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


def candidates_of(root, validate=True):
    """Those of a dataset's one scan."""
    (listing,) = discover(Settings(root, root / "out")).scans.values()
    return rank_listing(root, listing, validate)


def read(path):
    image = nb.load(path)
    return Volume(np.asarray(image.dataobj), image.affine)


def rows_of(path):
    return [*csv.DictReader(path.read_text().splitlines(), delimiter="\t")]


def dice(a, b):
    return 2 * np.count_nonzero(a & b) / (np.count_nonzero(a) + np.count_nonzero(b))


def tissue_dice(demo, labels):
    clean = demo.image("dseg")
    same = resample_labels(labels, clean.grid).data
    return [dice(same == code, clean.data == code) for code in (1, 2, 3)]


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


def started(tmp_path, env=None, **options):
    """A run of the demo that has reached its first step, and its workers."""
    process = subprocess.Popen(
        [command(), DEMO, tmp_path / "out", "participant"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path)} | (env or {}),
        **options,
    )
    next(line for line in process.stdout if "conform" in line)
    return process, psutil.Process(process.pid).children()
