"""What each quality measure means. The reports and the data dictionary are made from this."""

from bidsapp.contrasts import SECONDARY, measure_prefix

_PER_CONTRAST = {
    "cnr": "Contrast-to-noise ratio of grey and white matter; higher is better",
    "cjv": "Coefficient of joint variation of grey and white matter; lower is better",
    "snr_total": "Signal-to-noise ratio, the mean over the three tissues",
    "snr_gm": "Signal-to-noise ratio in grey matter",
    "snr_wm": "Signal-to-noise ratio in white matter",
    "snr_csf": "Signal-to-noise ratio in CSF",
    "inu_range": "Span of the bias field from its 5th to its 95th percentile; 0 is no bias",
    "fluid_to_white": "Brightness of the ventricles over white matter; under 1 in a T1w",
    "contrast_fit": "Correlation with the order of fluid, grey and white matter in its contrast",
    "run_agreement": "Lowest correlation of a run with the first, in the brain and free of bias",
}


def _beside_the_reference(contrast: str) -> dict[str, str]:
    meanings = {n: f"{text} (of the {contrast} beside a T1w)" for n, text in _PER_CONTRAST.items()}
    meanings |= {
        "agreement": f"How far the edges of T1w and {contrast} run parallel; near 0 for two people",
        "coverage": f"Share of the brain that the {contrast} covers",
    }
    return {measure_prefix(contrast) + name: text for name, text in meanings.items()}


MEASURES = {
    **_PER_CONTRAST,
    **{name: text for c in SECONDARY for name, text in _beside_the_reference(c).items()},
    "supplied_lesion_ml": "Volume of the lesion mask that was supplied, in ml",
    "session_agreement": "Lowest correlation of a session with the one that they were aligned to",
    "session_size_change": "Largest brain volume among the sessions over the smallest, less 1",
    "session_change_ml": "Largest piece of the brain that looks different in another session",
    "confidence": "The Dice that the network expects of its own labels, averaged over structures",
    "network_agreement": "Dice of the brain tissue found by the stripper and by the segmenter",
    "affine_correlation": "Correlation of the stripper's brain with the template, after the affine",
    "affine_stretch": "Longest over shortest axis of the affine; 1 is the template's proportions",
    "tilt_deg": "Rotation of the brain against the header's axes, in degrees",
    "brain_cut_off": "Share of the brain that lies outside the field of view",
    "mask_to_brain": "Volume of the brain mask over that of grey and white matter",
    "max_asymmetry": "Largest left-right difference of a structure, over the mean of the two",
    "parcel_confidence": "Mean probability of the parcels that were chosen, on the less sure side",
    "model_confidence": "The Dice that a model of own labels expects of them, on average",
    "model_agreement": "Share of its grey, or white, matter that the shipped model also calls so",
    "labels_found": "Share of a model's own labels that it found in the scan",
    "template_overlap": "Soft Dice of structures with the template's, after normalisation",
    "template_correlation": "Correlation of intensities with the template, after normalisation",
    "folded_share": "Share of the brain in which the normalisation folds",
    "round_trip_mm": "Mean error of a point sent to the template and back, in mm",
}
# Whether low or high values point to trouble. The cohort's page draws these.
WORSE = {
    "confidence": "low",
    "cnr": "low",
    "cjv": "high",
    "snr_total": "low",
    "inu_range": "high",
    "affine_correlation": "low",
    "template_overlap": "low",
    "max_asymmetry": "high",
}
