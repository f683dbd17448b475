"""What fMRIPrep does with our output folder, by its own libraries."""

import nibabel as nb
import nitransforms
import numpy as np
import pytest
import SimpleITK as sitk
from nitransforms.resampling import apply
from scipy import ndimage

from bidsapp.anatomy.landmarks import CHANNELS, FIRST_WITH_PARCELS
from bidsapp.dataset.target_files import load_target
from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.registration.warp import LPS
from bidsapp.installed import built_in_template
from bidsapp.models.devices import Device
from tests.heads import DEMO, DEMO_HEAD, SPACE, dice

STANDARD = f"space-{SPACE}_"
DIRECTIONS = {
    "to the template": (f"from-T1w_to-{SPACE}", "", STANDARD),
    "to the scan": (f"from-{SPACE}_to-T1w", STANDARD, ""),
}


@pytest.fixture(scope="module")
def precomputed(demo):
    from smriprep.utils.bids import collect_derivatives

    return collect_derivatives(demo.output, "colin", [SPACE])


def test_smriprep_finds_one_of_everything(demo, precomputed):
    ways = {"forward": f"from-T1w_to-{SPACE}", "reverse": f"from-{SPACE}_to-T1w"}
    assert precomputed == {
        "t1w_preproc": str(demo.path("desc-preproc_T1w.nii.gz")),
        "t1w_mask": str(demo.path("desc-brain_mask.nii.gz")),
        "t1w_dseg": str(demo.path("dseg.nii.gz")),
        "t1w_tpms": [str(demo.path(f"label-{t}_probseg.nii.gz")) for t in ("GM", "WM", "CSF")],
        "transforms": {
            SPACE: {k: str(demo.path(f"{v}_mode-image_xfm.h5")) for k, v in ways.items()}
        },
    }


def test_smriprep_leaves_out_extraction_segmentation_and_registration(
    precomputed, tmp_path, monkeypatch
):
    from niworkflows.utils.spaces import Reference, SpatialReferences
    from smriprep.workflows import anatomical, outputs

    def stages(given):
        workflow = anatomical.init_anat_fit_wf(
            bids_root=str(DEMO),
            output_dir=str(tmp_path),
            freesurfer=False,
            hires=False,
            longitudinal=False,
            msm_sulc=False,
            t1w=[str(DEMO_HEAD)],
            t2w=[],
            skull_strip_mode="force",
            skull_strip_template=Reference("OASIS30ANTs"),
            spaces=SpatialReferences([SPACE], checkpoint=True),
            precomputed=given,
            omp_nthreads=1,
        )
        return {name.split(".")[0] for name in workflow.list_node_names()}

    # Building its brain extraction or its resampling would download templates.
    monkeypatch.setattr(outputs, "fetch_template_files", lambda *_, **__: None)

    def no_extraction(**_):
        raise LookupError("brain extraction was asked for")

    monkeypatch.setattr(anatomical, "init_brain_extraction_wf", no_extraction)
    with pytest.raises(LookupError, match="brain extraction"):
        stages({})
    own = {"fast", "register_template_wf"}
    assert own <= stages({key: precomputed[key] for key in ("t1w_preproc", "t1w_mask")})
    assert not {*own, "anat_template_wf", "n4_only_wf"} & stages(precomputed)


def with_itk(transform, moving, fixed):
    """As antsApplyTransforms does it: ITK reads the composite and resamples."""
    images = (sitk.ReadImage(str(path)) for path in (moving, fixed))
    return sitk.GetArrayFromImage(sitk.Resample(*images, sitk.ReadTransform(str(transform)))).T


def with_nitransforms(transform, moving, fixed):
    chain = nitransforms.manip.load(transform, fmt="h5")
    return apply(chain, nb.load(moving), nb.load(fixed).slicer[::3, ::3, ::3], order=1).get_fdata()


@pytest.mark.parametrize(("tool", "step"), [(with_itk, 1), (with_nitransforms, 3)])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_other_tools_apply_our_transforms_as_we_do(demo, direction, tool, step):
    name, source, target = DIRECTIONS[direction]
    paths = (demo.path(f"{space}desc-preproc_T1w.nii.gz") for space in (source, target))
    theirs = tool(demo.path(f"{name}_mode-image_xfm.h5"), *paths)
    ours, mask = (
        demo.image(f"{target}{ending}").data[::step, ::step, ::step]
        for ending in ("desc-preproc_T1w", "desc-brain_mask")
    )
    # The way back to the scan interpolates an image that was interpolated already.
    assert np.corrcoef(theirs[mask > 0], ours[mask > 0])[0, 1] > (0.995 if target else 0.985)


def test_nitransforms_maps_the_round_lattice_nearest_to_the_fields_and_beyond_it(demo):
    """As fMRIPrep does for a BOLD series, on a template whose voxels lie so."""
    path = demo.path(f"from-T1w_to-{SPACE}_mode-image_xfm.h5")
    chain, itk = nitransforms.manip.load(path, fmt="h5"), sitk.ReadTransform(path)
    (field,) = (member for member in chain.transforms if hasattr(member, "_field"))
    first = np.round(4 * field.reference.affine[:3, 3]) / 4
    steps = np.diag(field.reference.affine)[:3] * np.mgrid[-10:130:5, 50:51, 40:41].T.reshape(-1, 3)
    expected = [
        itk.TransformPoint(point) for point in ((first + steps) * LPS.diagonal()[:3]).tolist()
    ]
    np.testing.assert_allclose(chain.map(first + steps), expected * LPS.diagonal()[:3], atol=0.1)


def test_the_normalised_brain_has_the_templates_outline(demo):
    template = nb.load(built_in_template()).get_fdata() > 0
    assert dice(demo.image(f"{STANDARD}desc-brain_mask").data > 0, template) > 0.95


def test_the_parcels_meet_those_of_the_template(demo):
    target = load_target(built_in_template(), "adult", demo.scratch, Device())
    ours = resample_labels(demo.image(f"{STANDARD}desc-DKT_dseg"), target.image.grid).data
    theirs, codes = target.channels.argmax(axis=0), 1000 + ours % 1000
    same = sum((theirs == number) & np.isin(codes, group) for number, group in enumerate(CHANNELS))
    both = (ours > 1000) & (target.channels[FIRST_WITH_PARCELS:].max(axis=0) > 128)
    assert same[both].mean() > 0.95


def test_itk_goes_there_and_back(demo):
    mask = demo.image("desc-brain_mask")
    points = mask.grid.moved(LPS).to_world(np.argwhere(mask.data)[::500])
    names = f"from-{SPACE}_to-T1w", f"from-T1w_to-{SPACE}"
    there, back = (sitk.ReadTransform(demo.path(f"{n}_mode-image_xfm.h5")) for n in names)
    ends = [back.TransformPoint(there.TransformPoint(point)) for point in points.tolist()]
    assert np.linalg.norm(ends - points, axis=1).mean() < 0.2


def test_acompcor_masks_are_not_empty(demo):
    """fMRIPrep removes grey matter above 0.05, dilated by 3 voxels, and cuts at 0.99."""
    grey, white, fluid = (demo.image(f"label-{t}_probseg").data for t in ("GM", "WM", "CSF"))
    clear = ndimage.distance_transform_edt(grey <= 0.05) > 3
    assert np.count_nonzero(clear & (white > 0.99)) > 50_000
    assert np.count_nonzero(clear & (fluid > 0.99)) > 2_000
