"""The rules that turn measures into flags: doubts, each with what to look at."""

from collections.abc import Iterator

from bidsapp.contrasts import CONTRASTS, SECONDARY, measure_prefix
from bidsapp.outputs.names import normalisation_figure
from bidsapp.qc.findings import Measures, placed
from bidsapp.qc.plausibility import Case, volume_flags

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
MIN_EDGE_AGREEMENT, MIN_IN_PLACE = 0.35, 0.75
MIN_COVERAGE = 0.95
MAX_STRETCH = 1.45
MAX_TILT_DEG = 60.0
MAX_MASK_TO_BRAIN = 1.9


def _below(measures: Measures, name: str, limit: float) -> bool:
    return (value := measures.get(name)) is not None and not value >= limit


def _above(measures: Measures, name: str, limit: float) -> bool:
    return (value := measures.get(name)) is not None and not value <= limit


def _is_a_stranger(measures: Measures, prefix: str = "") -> bool:
    in_place = (measures.get(f"{prefix}in_place") or 0) >= MIN_IN_PLACE
    return _below(measures, f"{prefix}agreement", MIN_EDGE_AGREEMENT) and not in_place


def reason_to_reject(measures: Measures) -> str | None:
    """Why an image may not join the reference, by its `coverage`, `agreement` and `in_place`."""
    if _below(measures, "coverage", MIN_COVERAGE):
        return f"it covers {measures['coverage']:.0%} of the brain"
    return "it does not match" if _is_a_stranger(measures) else None


def normalisation_flags(measures: Measures, space: str) -> list[str]:
    failed = _below(measures, "template_overlap", MIN_TEMPLATE_OVERLAP)
    if not (failed or _above(measures, "folded_share", 0)):
        return []
    text = (
        f"Normalisation to {space} failed, so its transforms and images were not written: "
        "look at the normalisation figure."
    )
    return [placed(text, normalisation_figure(space))]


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
        if _is_a_stranger(measures, measure_prefix(contrast)):
            yield (
                f"The {contrast} does not match the {reference} and was left out: "
                "check that both show one person."
            )
    if _above(measures, "tilt_deg", MAX_TILT_DEG):
        yield (
            f"The brain is turned by {measures['tilt_deg']:.0f} degrees against the header: "
            "check the file's orientation before trusting left and right."
        )


def is_misaligned(measures: Measures) -> bool:
    return (
        _below(measures, "affine_correlation", MIN_AFFINE_CORRELATION)
        or _above(measures, "affine_stretch", MAX_STRETCH)
        or _above(measures, "tilt_deg", MAX_TILT_DEG)
    )


def _result_flags(measures: Measures) -> Iterator[str]:
    if _below(measures, "affine_correlation", MIN_AFFINE_CORRELATION):
        yield (
            "The brain fits the template badly: check that the figures show a whole, upright "
            "brain, and that the header's axes and voxel sizes are right."
        )
    if _below(measures, "network_agreement", MIN_NETWORK_AGREEMENT):
        text = "The two networks disagree on where the brain is: look at the mask figure."
        yield placed(text, "mask")
    if _above(measures, "mask_to_brain", MAX_MASK_TO_BRAIN):
        yield placed(
            "The mask holds much that is not brain tissue: look at the mask figure.", "mask"
        )
    if _below(measures, "confidence", MIN_CONFIDENCE):
        yield placed(
            "The network is unsure of its labels: look for noise, motion or poor contrast, "
            "and at the structures figure.",
            "structures",
        )


def _custom_model_flags(measures: Measures) -> Iterator[str]:
    advice = "look at its figure, and check that it was trained on scans like this one."
    if _below(measures, "labels_found", 1):
        yield f"Your model did not find all of its labels: {advice}"
    elif _below(measures, "model_confidence", MIN_MODEL_CONFIDENCE):
        yield f"Your model is unsure of its labels: {advice}"
    if _below(measures, "model_agreement", MIN_MODEL_AGREEMENT):
        yield f"Your model and the shipped one disagree on grey and white matter: {advice}"


def find_flags(measures: Measures, volumes: Measures, case: Case) -> list[str]:
    return [
        *_input_flags(measures, case.reference, case.model),
        *_result_flags(measures),
        *(placed(text, "structures") for text in _custom_model_flags(measures)),
        *volume_flags(volumes, case),
    ]
