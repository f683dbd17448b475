"""niworkflows is too slow to import in a job, so it judges our spaces and names here."""

from pathlib import Path

import pytest
from niworkflows.interfaces.bids import DerivativesDataSink
from niworkflows.utils.spaces import Reference

from bidsapp.outputs import names
from bidsapp.outputs.derivatives import Image, Writer
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.spaces import Space, parse_spaces
from tests.heads import head, save


@pytest.mark.parametrize(
    "word",
    [
        "MNI152NLin2009cAsym",
        "MNI152NLin2009cAsym:res-2",
        "MNI152NLin6Asym:res-1:res-2",
        "MNIInfant:cohort-3",
        "MNIPediatricAsym:cohort-1:cohort-2:res-1:res-2",
        "MNIInfant:res-2:cohort-10",
    ],
)
def test_spaces_are_read_as_niworkflows_reads_them(word):
    theirs = Reference.from_string(word)
    assert set(parse_spaces([word])) == {
        Space(r.space, str(r.spec.get("cohort", "")), str(r.spec.get("res", ""))) for r in theirs
    }
    assert {space.in_transforms for space in parse_spaces([word])} == {
        r.fullname.replace(":cohort-", "+") for r in theirs
    }


def sunk(tmp_path, scan, extension, **entities):
    source = tmp_path.joinpath("bids", *scan.parts, "anat", f"{scan}_T1w.nii.gz")
    file = save(head(8.0) if extension == names.IMAGE else "", tmp_path / f"in{extension}")
    sink = DerivativesDataSink(
        base_directory=tmp_path / "out",
        source_file=source,
        in_file=file,
        check_hdr=False,
        **entities,
    )
    return Path(sink.run(cwd=tmp_path).outputs.out_file).relative_to(tmp_path / "out/niworkflows")


@pytest.mark.parametrize(
    ("scan", "space"), [(ScanId("01"), None), (ScanId("a", "1"), Space("MNIInfant", "3", "2"))]
)
@pytest.mark.parametrize(
    ("ending", "entities"),
    [
        (names.preproc("T2w"), {"desc": "preproc", "suffix": "T2w"}),
        (names.MASK, {"desc": "brain", "suffix": "mask"}),
        (names.TISSUES, {"suffix": "dseg"}),
        (names.structures(None), {"desc": "structures", "suffix": "dseg"}),
        (names.probseg("GM"), {"label": "GM", "suffix": "probseg"}),
    ],
)
def test_images_are_named_as_niworkflows_names_them(tmp_path, scan, space, ending, entities):
    if space:
        entities = entities | {"space": space.name, "cohort": space.cohort}
        entities["resolution"] = space.resolution
    (folder := tmp_path / scan.anat("").parent).mkdir(parents=True)
    ours = Writer(folder, scan, head(8.0).affine, (), space).write(Image(ending, head(8.0)))
    assert ours.relative_to(tmp_path) == sunk(tmp_path, scan, names.IMAGE, **entities)


@pytest.mark.parametrize(("target", "extension"), [("MNIInfant+3", ".h5"), ("T1w", ".txt")])
def test_transforms_are_named_as_niworkflows_names_them(tmp_path, target, extension):
    scan, entities = ScanId("01", "a"), {"from": "T2w", "to": target, "mode": "image"}
    ours = scan.anat(names.transform("T2w", target, extension))
    assert ours == sunk(tmp_path, scan, extension, suffix="xfm", **entities)
