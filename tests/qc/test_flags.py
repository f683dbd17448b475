import json
from dataclasses import replace

import numpy as np
import pytest

from bidsapp.dataset.candidates import Candidate
from bidsapp.dataset.templates import find_templates
from bidsapp.imaging.grids.volume import Volume
from bidsapp.imaging.intensity.conform import ConformedImage
from bidsapp.outputs.records import RELEASED_MEASURES
from bidsapp.qc.findings import Findings
from bidsapp.qc.flags import find_flags, normalisation_flags, reason_to_reject
from bidsapp.qc.inputs import image_notes
from bidsapp.qc.plausibility import Case
from bidsapp.qc.verdict import conclude
from bidsapp.workflows.pipeline import Context
from bidsapp.workflows.stages import init_stages_wf
from tests.heads import ROOT

ADULT = Case("T1w", "adult")
EVERY_STEP = Context(templates=find_templates(())[0], joins_sessions=True)
MEASURES = {
    name: meaning
    for result in init_stages_wf(EVERY_STEP).gives.values()
    for name, meaning in result.MEASURES.items()
}


@pytest.fixture(scope="module")
def sound(demo):
    return json.loads((demo.output / "sub-colin/figures/sub-colin_record.json").read_text())


@pytest.mark.parametrize(
    ("measures", "doubt"),
    [
        ({"confidence": 0.6}, "unsure"),
        ({"confidence": float("nan")}, "unsure"),
        ({"affine_correlation": 0.7}, "fits the template badly"),
        ({"network_agreement": 0.6}, "disagree"),
        ({"tilt_deg": 90}, "turned by 90"),
        ({"t2w_agreement": 0.05}, "show one person"),
        ({"flair_agreement": 0.2, "flair_in_place": 0.5}, "The FLAIR does not match"),
        ({"t2w_fluid_to_white": 0.3}, "T2w has dark ventricles"),
        ({"contrast_fit": 0.5}, "one inversion"),
        ({"mask_to_brain": 3}, "not brain tissue"),
    ],
)
def test_one_bad_measure_gives_one_flag(sound, measures, doubt):
    (flag,) = find_flags(sound["measures"] | measures, sound["volumes"], ADULT)
    assert doubt in flag


def flags(sound, size=1.0, changes=(), **known):
    """`changes` are factors for the volumes whose names hold a text."""
    volumes = {
        name: size * value * np.prod([f for text, f in dict(changes).items() if text in name])
        for name, value in sound["volumes"].items()
    }
    return " ".join(find_flags(sound["measures"], volumes, replace(ADULT, **known)))


def test_volumes_and_ages_that_cast_doubt(sound):
    assert flags(sound, age_months=400) == ""
    assert "infant" in flags(sound, age_months=6)
    assert "differ greatly (Hippocampus)" in flags(sound, changes={"Left-Hippocampus": 0.4})
    assert "Implausible volumes (Putamen)" in flags(sound, changes={"Putamen": 0.01})


def test_a_flag_is_placed_at_the_smaller_side_that_is_there(sound):
    volumes = sound["volumes"] | {"Right-Hippocampus": 2000.0, "Left-Amygdala": 0.0}
    *_, flag = conclude([Findings(sound["measures"])], volumes, ADULT, MEASURES).flags
    assert flag.place == {"figure": "structures", "labels": ["Right-Hippocampus", "Right-Amygdala"]}


def test_a_small_brain_is_an_infants_if_it_is_very_small_or_lacks_myelin(sound):
    small, unmyelinated = 720_000 / sound["volumes"]["brain"], {"Cerebral-White": 0.6}
    assert flags(sound, small) == ""
    assert "infant's size" in flags(sound, 0.8 * small)
    assert "infant's size" in flags(sound, 1.2 * small, unmyelinated)
    assert "infant's size" not in flags(sound, 1.2 * small, unmyelinated, age_months=30)


def test_a_newborn_has_ranges_of_its_own(sound):
    newborn = {"Thalamus": 2.2, "Cerebellum-Cortex": 0.42, "Cerebellum-White": 0.25}
    assert flags(sound, 0.3, newborn, model="infant", age_months=0) == ""
    uneven = {"Left-Cerebellum-White": 0.6}
    assert flags(sound, 0.3, newborn | uneven, model="infant", age_months=0) == ""
    assert "differ greatly (Cerebellum-White-Matter)" in flags(sound, 1, uneven)
    assert "(Cerebellum-Cortex, Cerebellum-White-Matter, Thalamus)" in flags(sound, 1, newborn)


def test_a_cerebellum_is_doubted_where_it_is_missing_and_where_it_should_be(sound):
    cerebrum = {"Cerebellum": 0, "brain": 0.88}
    assert "Implausible volumes (Cerebellum" in flags(sound, 1, cerebrum)
    assert flags(sound, 1, cerebrum, lacks_cerebellum=True) == ""
    assert "Implausible volumes (Cerebellum" in flags(sound, lacks_cerebellum=True)


def test_the_infant_model_doubts_an_adults_brain_and_says_how_little_it_was_checked(sound):
    def verdict(size):
        volumes = {name: size * value for name, value in sound["volumes"].items()}
        return conclude([Findings(sound["measures"])], volumes, Case("T1w", "infant", 6), MEASURES)

    assert verdict(0.45).flags == ()
    assert "newborns only" in verdict(0.45).remarks[0]
    assert "large for an infant" in verdict(1).flags[0]
    assert "large for an infant" in flags(sound, 0.45, model="infant", age_months=0)


@pytest.mark.parametrize(("shear", "is_flag"), [(0.001, False), (0.1, True)])
def test_a_shear_is_flagged_where_itk_would_misplace_the_outputs(shear, is_flag):
    image = Volume(np.zeros((200,) * 3, bool), np.eye(4) + np.diag([shear, 0, 0], k=1))
    (note,) = image_notes(Candidate(ROOT), ConformedImage(image, image.affine, (), True), True)
    assert ("sheared" in note[0], note[1]) == (True, is_flag)


def test_what_keeps_a_t2w_or_a_warp_from_being_used():
    assert reason_to_reject({"agreement": 0.6, "coverage": 1}) is None
    assert reason_to_reject({"agreement": 0.6, "coverage": 0.5}) == "it covers 50% of the brain"
    assert normalisation_flags({"template_overlap": 0.9, "folded_share": 0}, "X") == []
    assert "not written" in normalisation_flags({"template_overlap": 0.4}, "X")[0]


def test_several_spaces_keep_the_worst_of_each_measure(sound):
    spaces = [
        {"template_overlap": 0.8, "round_trip_mm": 0.1},
        {"template_overlap": 0.9, "round_trip_mm": 0.2},
    ]
    verdict = conclude([*map(Findings, spaces)], sound["volumes"], ADULT, MEASURES)
    assert (verdict.measures["template_overlap"], verdict.measures["round_trip_mm"]) == (0.8, 0.2)


def test_a_measure_without_a_meaning_is_an_error(sound):
    with pytest.raises(TypeError, match="what the measure novel means"):
        conclude([Findings({"novel": 1.0})], sound["volumes"], ADULT, MEASURES)


def test_every_released_measure_is_still_declared():
    assert RELEASED_MEASURES.keys() <= MEASURES.keys()


def test_every_measure_is_in_the_docs():
    page = (ROOT / "docs" / "measures.md").read_text()
    as_of_a_t2w = [name.replace("flair_", "t2w_") for name in MEASURES]
    assert [
        name
        for name in as_of_a_t2w
        if f"`{name.removeprefix('t2w_')}`" not in page and f"`{name}`" not in page
    ] == []
