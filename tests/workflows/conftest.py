import shutil

import numpy as np
import pytest

from bidsapp.outputs.freesurfer.parcels import DESIKAN
from bidsapp.surfaces.compiled import cache_folder
from bidsapp.surfaces.icosphere import icosphere
from bidsapp.surfaces.precompile import precompile
from tests.atlases import lobes, save_pair
from tests.conftest import once
from tests.heads import DEMO, SPACE, run


def stripes(side):
    """With Desikan and Killiany's numbers, at 41k, and only in the front."""
    points, numbers = icosphere(6).points, np.array(sorted(DESIKAN))
    front = lobes(side, points) == 3
    ranks = points[front, 2].argsort().argsort()
    keys = np.zeros(len(points), int)
    keys[front] = numbers[ranks * len(numbers) // len(ranks)]
    return keys


def grow(folder):
    command = DEMO, folder / "out", "participant", "--nprocs", 1, "-w", folder / "work"
    assert run(*command).returncode == 0
    shutil.copytree(folder / "out", folder / "before")
    precompile()
    (folder / "compiled").write_text(str(sorted(cache_folder().glob("*.nbc"))))
    command += "--output-spaces", SPACE, "fsaverage:den-41k"
    assert (process := run(*command)).returncode == 0, process.stderr
    shutil.copytree(folder / "out", folder / "surfaces")
    names = [DESIKAN.get(number, "unknown") for number in range(36)]
    atlases = f"Lobes={save_pair(folder)}", f"Part={save_pair(folder, stripes, names, 'part')}"
    process = run(*command, "--atlas", *atlases, "--fs-subjects-dir", folder / "freesurfer")
    shutil.rmtree(folder / "work")
    return process


@pytest.fixture(scope="session")
def grown(tmp_path_factory):
    """The demo's set on one core, to which the surfaces and then the rest were added.

    Its earlier states are in `before` and `surfaces`.
    """
    return once(tmp_path_factory, grow)
