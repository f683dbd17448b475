"""The rules that turn measures into flags: doubts, each with what to look at."""

from collections.abc import Iterator

from bidsapp.contrasts import CONTRASTS, SECONDARY, measure_prefix
from bidsapp.installed import INFANT_MONTHS
from bidsapp.qc.findings import Measures

MIN_CONFIDENCE = 0.83
MIN_NETWORK_AGREEMENT = 0.88
MIN_AFFINE_CORRELATION = 0.90
MIN_TEMPLATE_OVERLAP = 0.65
# An average is blurred, so the networks are less sure of a template than of a scan.
MIN_TEMPLATE_CONFIDENCE = 0.79
MIN_TEMPLATE_CORRELATION = 0.85
MIN_TEMPLATE_ML = 270.0
MIN_MODEL_CONFIDENCE = 0.6
MIN_MODEL_AGREEMENT = 0.6
MIN_CONTRAST_FIT = 0.65
MIN_EDGE_AGREEMENT = 0.35
MIN_COVERAGE = 0.95
MAX_STRETCH = 1.45
MAX_TILT_DEG = 60.0
MAX_CUT_OFF = 0.02
MAX_MASK_TO_BRAIN = 1.9
INFANT_BRAIN_ML = 750.0
MAX_INFANT_BRAIN_ML = 1350.0
MAX_INFANT_MONTHS = 36
BRAIN_ML = (200.0, 1900.0)

# The plausible share of the brain's volume in percent, both sides together, and the largest
# plausible asymmetry. The ranges are wide: they catch failures, not disease.
PLAUSIBLE = {
    "Cerebral-Cortex": (30.0, 66.0, 0.15),
    "Cerebral-White-Matter": (22.0, 54.0, 0.2),
    "Cerebellum-Cortex": (5.0, 15.0, 0.25),
    "Cerebellum-White-Matter": (0.8, 4.2, 0.4),
    "Thalamus": (0.7, 2.4, 0.3),
    "Caudate": (0.3, 1.3, 0.4),
    "Putamen": (0.45, 1.5, 0.35),
    "Pallidum": (0.1, 0.5, 0.6),
    "Hippocampus": (0.3, 1.2, 0.5),
    "Amygdala": (0.08, 0.5, 0.6),
}


def _sides(volumes: Measures) -> dict[str, tuple[float, float]]:
    pairs = {
        name: (volumes.get(f"Left-{name}"), volumes.get(f"Right-{name}")) for name in PLAUSIBLE
    }
    return {name: (a, b) for name, (a, b) in pairs.items() if a is not None and b is not None}


def asymmetries(volumes: Measures) -> dict[str, float]:
    """Left minus right, over their mean."""
    return {name: 2 * (a - b) / max(a + b, 1.0) for name, (a, b) in _sides(volumes).items()}


def _below(measures: Measures, name: str, limit: float) -> bool:
    return (value := measures.get(name)) is not None and not value >= limit


def _above(measures: Measures, name: str, limit: float) -> bool:
    return (value := measures.get(name)) is not None and not value <= limit


def reason_to_reject(measures: Measures) -> str | None:
    """Why an image may not join the reference, by its `coverage` and `agreement`."""
    if _below(measures, "coverage", MIN_COVERAGE):
        return f"it covers {measures['coverage']:.0%} of the brain"
    return "it does not match" if _below(measures, "agreement", MIN_EDGE_AGREEMENT) else None


def normalisation_flags(measures: Measures, space: str) -> list[str]:
    failed = _below(measures, "template_overlap", MIN_TEMPLATE_OVERLAP)
    if not (failed or _above(measures, "folded_share", 0)):
        return []
    return [
        f"Normalisation to {space} failed, so its transforms and images were not written: "
        "look at the normalisation figure."
    ]


def template_flags(measures: Measures, space: str) -> list[str]:
    """Registration follows the template's labels, so it is no better than they are."""
    doubts = {
        "it is not a T1w": _above(measures, "other_contrast", 0),
        "it is smaller than a newborn's brain": _below(measures, "brain_ml", MIN_TEMPLATE_ML),
        "it is not shaped like a human brain": _above(measures, "affine_stretch", MAX_STRETCH)
        or _below(measures, "affine_correlation", MIN_TEMPLATE_CORRELATION),
        "the networks are unsure of it": _below(measures, "confidence", MIN_TEMPLATE_CONFIDENCE)
        or _below(measures, "network_agreement", MIN_NETWORK_AGREEMENT),
    }
    return [
        f"The template of {space} cannot be labelled ({doubt}), so its transforms and images "
        "were not written: register to it with another tool."
        for doubt, holds in doubts.items()
        if holds
    ][:1]


def _input_flags(measures: Measures, reference: str, model: str) -> Iterator[str]:
    for contrast, prefix in ((reference, ""), *((c, measure_prefix(c)) for c in SECONDARY)):
        bright = not CONTRASTS[contrast].bright_fluid
        if (_above if bright else _below)(measures, f"{prefix}fluid_to_white", 1):
            yield (
                f"The {contrast} has {'bright' if bright else 'dark'} ventricles, so it looks "
                "like another contrast: check that the file is named rightly."
            )
    adult_t1w = reference == "T1w" and model != "infant"
    if adult_t1w and _below(measures, "contrast_fit", MIN_CONTRAST_FIT):
        yield (
            "Fluid, grey and white matter are not as in an adult's T1w: check that the file is "
            "not another contrast or one inversion of an MP2RAGE, and check the age."
        )
    for contrast in SECONDARY:
        if _below(measures, f"{measure_prefix(contrast)}agreement", MIN_EDGE_AGREEMENT):
            yield (
                f"The {contrast} does not match the {reference} and was left out: "
                "check that both show one person."
            )
    if _above(measures, "brain_cut_off", MAX_CUT_OFF):
        yield (
            f"About {measures['brain_cut_off']:.0%} of the brain lies outside the field of view: "
            "volumes are too small. Look at the edges in the mask figure."
        )
    if _above(measures, "tilt_deg", MAX_TILT_DEG):
        yield (
            f"The brain is turned by {measures['tilt_deg']:.0f} degrees against the header: "
            "check the file's orientation before trusting left and right."
        )


def _fits_badly(measures: Measures) -> bool:
    stretched = _above(measures, "affine_stretch", MAX_STRETCH)
    return stretched or _below(measures, "affine_correlation", MIN_AFFINE_CORRELATION)


def is_misaligned(measures: Measures) -> bool:
    return _fits_badly(measures) or _above(measures, "tilt_deg", MAX_TILT_DEG)


def _result_flags(measures: Measures) -> Iterator[str]:
    if _fits_badly(measures):
        yield (
            "The brain fits the template badly: check that the figures show a whole, upright "
            "brain, and that the header's axes and voxel sizes are right."
        )
    if _below(measures, "network_agreement", MIN_NETWORK_AGREEMENT):
        yield "The two networks disagree on where the brain is: look at the mask figure."
    if _above(measures, "mask_to_brain", MAX_MASK_TO_BRAIN):
        yield "The mask holds much that is not brain tissue: look at the mask figure."
    if _below(measures, "confidence", MIN_CONFIDENCE):
        yield (
            "The network is unsure of its labels: look for noise, motion or poor contrast, "
            "and at the structures figure."
        )


def _custom_model_flags(measures: Measures) -> Iterator[str]:
    advice = "look at its figure, and check that it was trained on scans like this one."
    if _below(measures, "labels_found", 1):
        yield f"Your model did not find all of its labels: {advice}"
    elif _below(measures, "model_confidence", MIN_MODEL_CONFIDENCE):
        yield f"Your model is unsure of its labels: {advice}"
    if _below(measures, "model_agreement", MIN_MODEL_AGREEMENT):
        yield f"Your model and the shipped one disagree on grey and white matter: {advice}"


def _volume_flags(volumes: Measures, age_months: float | None, model: str) -> Iterator[str]:
    brain_ml = (volumes.get("brain") or 0) / 1000
    if not BRAIN_ML[0] <= brain_ml <= BRAIN_ML[1]:
        yield f"A brain of {brain_ml:.0f} ml is implausible: check the voxel sizes and the mask."
    elif model == "adult" and age_months is not None and age_months < INFANT_MONTHS:
        yield "An infant was segmented by the adult model: check grey and white matter closely."
    elif model == "adult" and brain_ml < INFANT_BRAIN_ML:
        yield (
            f"The brain has an infant's size ({brain_ml:.0f} ml) and the adult model was used: "
            "check the age, the voxel sizes and the mask."
        )
    elif model == "infant" and age_months is not None and age_months > MAX_INFANT_MONTHS:
        yield "The infant model was used at an age over three years: check the age and --model."
    elif model == "infant" and brain_ml > MAX_INFANT_BRAIN_ML:
        yield (
            f"The brain is large for an infant ({brain_ml:.0f} ml) and the infant model was "
            "used: check the age and its unit."
        )
    shares = {name: sum(pair) / max(10 * brain_ml, 1) for name, pair in _sides(volumes).items()}
    if odd := [n for n, share in shares.items() if not PLAUSIBLE[n][0] <= share <= PLAUSIBLE[n][1]]:
        yield f"Implausible volumes ({', '.join(odd)}): look at the structures figure."
    if odd := [n for n, value in asymmetries(volumes).items() if abs(value) > PLAUSIBLE[n][2]]:
        yield f"Left and right differ greatly ({', '.join(odd)}): look for a lesion or bad labels."


def find_flags(
    measures: Measures, volumes: Measures, reference: str, age_months: float | None, model: str
) -> list[str]:
    return [
        *_input_flags(measures, reference, model),
        *_result_flags(measures),
        *_custom_model_flags(measures),
        *_volume_flags(volumes, age_months, model),
    ]
