"""Outliers in simulated cohorts, whose people differ about as healthy ones do."""

import numpy as np
import pytest

from bidsapp.dataset.covariates import Covariate, Covariates
from bidsapp.outputs.morphometry import COHORT_COLUMNS
from bidsapp.outputs.names import ScanId
from bidsapp.reports.cohort import Cohort, Member
from tests.pages import RECORD

CORTEX = {
    "thickness_mm": (2.5, 0.05, 0),
    "volume_mm3": (7000, 0.15, 1),
    "area_mm2": (2500, 0.15, 1),
}


def person(number, rng, size=None):
    """With longer tails than a normal distribution's."""
    size = size or np.exp(rng.normal(0, 0.12))

    def varied(usual, spread, slope):
        return usual * size**slope * np.exp(spread * 0.95 * rng.standard_t(20))

    volumes = {
        name: varied(mm3, 0.35 if "Ventricle" in name else 0.04 if mm3 > 1e5 else 0.08, 0.9)
        for name, mm3 in RECORD["volumes"].items()
    }
    volumes |= {"intracranial": 1.8e6 * size, "Other-lesions": 600.0 * (rng.random() < 0.1)}
    cortex = {n: varied(*CORTEX[m]) for n, row, m in COHORT_COLUMNS if row.startswith("ctx")}
    measures = {"cnr": varied(2.5, 0.1, 0), "confidence": 1 - varied(0.08, 0.05, 0)}
    return Member(ScanId(f"{number:04}"), "ok", [], "adult", volumes, measures, cortex)


def people(count, seed=0):
    rng = np.random.default_rng(seed)
    return [person(number, rng) for number in range(count)]


def marked(members, *covariates):
    outliers = Cohort(members, *covariates).outliers
    return {int(scan.subject): [c.name for c in found] for scan, found in outliers.items()}


@pytest.mark.parametrize(("size", "cohorts"), [(6, 15), (30, 4), (400, 1)])
def test_few_healthy_people_are_marked(size, cohorts):
    assert sum(len(marked(people(size, seed))) for seed in range(cohorts)) < 0.03 * size * cohorts


def test_a_large_head_is_no_outlier_but_a_structure_that_does_not_fit_it_is():
    members = [*people(7), person(7, np.random.default_rng(1), size=1.45)]
    assert marked(members) == {}
    members[7].volumes["Left-Hippocampus"] = 0.6 * RECORD["volumes"]["Left-Hippocampus"]
    assert marked(members) == {7: ["Left-Hippocampus"]}
    for member in members[3:]:
        member.volumes["intracranial"] = None
    assert marked(members) == {7: ["Left-Hippocampus"]}


def test_two_outliers_do_not_hide_each_other_and_good_quality_is_none():
    members = people(12)
    members[0].cortex["lh_insula_thickness"] = members[1].cortex["lh_insula_thickness"] = 1.3
    members[2].measures["cnr"], members[3].measures["cnr"] = 0.6, 9.0
    members[4].measures["confidence"], members[5].measures["confidence"] = 0.8, 0.99
    members[6].volumes["Right-Accumbens-area"] = 0.0
    assert marked(members) == {
        0: ["lh_insula_thickness"],
        1: ["lh_insula_thickness"],
        2: ["cnr"],
        4: ["confidence"],
        6: ["Right-Accumbens-area"],
    }
    assert marked(members[:5]) == {}


def test_sites_are_allowed_for():
    members, sites = people(66), ["A"] * 50 + ["b", "B"] * 5 + ["C"] * 4 + ["D", None]
    for member, site in zip(members, sites, strict=True):
        member.measures["cnr"] *= {"A": 1, "C": 1.5}.get(site, 0.35 if site in ("b", "B") else 1)
        member.cortex["lh_cuneus_thickness"] *= 1.45 if site == "C" else 1
    members[60].cortex["lh_cuneus_thickness"] = members[0].cortex["lh_cuneus_thickness"] * 0.9
    members[64].volumes["Left-Putamen"] = members[65].volumes["Left-Putamen"] = 1000.0
    cells = {
        m.scan: {Covariate("participants", "site"): s} for m, s in zip(members, sites, strict=True)
    }
    assert marked(members).keys() & {60, 61, 62} == {61, 62}
    assert marked(members, Covariates(cells=cells)) == {
        60: ["lh_cuneus_thickness"],
        64: ["Left-Putamen"],
        65: ["Left-Putamen"],
    }


def test_a_scan_is_judged_at_its_age_and_among_those_of_its_model():
    members = people(61)
    for member, years in zip(members, np.linspace(8, 90, 61), strict=True):
        member.cortex["lh_cuneus_thickness"] *= (years / 40) ** -0.25
        member.age_months = 12 * years
    members[3].cortex["lh_cuneus_thickness"] = 2.1
    members[60] = person(60, np.random.default_rng(1), size=0.3)
    members[60].model = "infant"
    assert marked(members) == {3: ["lh_cuneus_thickness"]}
    for member in members:
        member.age_months = None
    assert marked(members) == {}
