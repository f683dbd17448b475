"""One hemisphere's surfaces by cat-surf, the engine of CAT12 and T1Prep, with its default settings.

    surface_peer.py TISSUES.nii AVERAGE.npz OUT.npz

It runs in a Python of its own, as cat-surf is under the GPL, and imports nothing of anatseg.
TISSUES is 1 outside, 2 in the cortex and 3 within it.
"""

import sys

import cat_surf
import nibabel as nb
import numpy as np

# Marching cubes at 0.5 mm give this many times the faces of a usual mesh.
REDUCTION = 4


def main(tissues_path: str, average_path: str, out: str) -> None:
    tissues, average = nb.load(tissues_path), np.load(average_path)
    shares, zooms = tissues.get_fdata(dtype=np.float32), tissues.header.get_zooms()
    thickness, depth, _, _ = cat_surf.vol_thickness_pbt(shares, voxelsize=zooms)
    points, faces = cat_surf.vol_marching_cubes((depth, tissues.affine))
    points, faces = cat_surf.reduce_mesh(points, faces, len(faces) // REDUCTION)
    central = cat_surf.surf_deform(points, faces, (depth, tissues.affine), remove_intersect=True)
    mm, _ = cat_surf.vol2surf((thickness, tissues.affine), *central, map_func="waverage")
    pial, _, white, faces = cat_surf.surf_to_pial_white(
        *central, mm, tissues, remove_intersect=True
    )
    sphere = cat_surf.surf_to_sphere(*central, stop_at=6)
    template = ((average[name], average["faces"]) for name in ("central", "sphere"))
    registered, _ = cat_surf.spherical_demon(central, sphere, *template, unfold=True)
    np.savez(out, faces=faces, white=white, pial=pial, sphere=sphere[0], registered=registered)


if __name__ == "__main__":
    main(*sys.argv[1:])
