"""The methods paragraph, for a paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version

from bidsapp import __version__

REFERENCES = {
    "Billot": "Billot B et al. (2023). SynthSeg: Segmentation of brain MRI scans of any contrast "
    "and resolution without retraining. Medical Image Analysis 86, 102789.",
    "Ciric": "Ciric R et al. (2022). TemplateFlow: FAIR-sharing of multi-scale, multi-species "
    "brain models. Nature Methods 19, 1568-1571.",
    "Fonov": "Fonov V et al. (2011). Unbiased average age-appropriate atlases for pediatric "
    "studies. NeuroImage 54, 313-327.",
    "Gorgolewski": "Gorgolewski K et al. (2011). Nipype: a flexible, lightweight and extensible "
    "neuroimaging data processing framework in Python. Frontiers in Neuroinformatics 5, 13.",
    "Tustison": "Tustison NJ et al. (2010). N4ITK: improved N3 bias correction. "
    "IEEE Transactions on Medical Imaging 29, 1310-1320.",
    "Vercauteren": "Vercauteren T et al. (2009). Diffeomorphic demons: efficient non-parametric "
    "image registration. NeuroImage 45, S61-S72.",
}


@dataclass(frozen=True)
class Done:
    """What was done to a scan, and published."""

    contrasts: Sequence[str]
    #: The segmenter of structures, and then any model of a lab's own labels.
    models: Sequence[str]
    #: For each space, whether its template was nilearn's.
    spaces: Mapping[str, bool]
    #: How the brain mask came about.
    mask: str
    averaged: bool = False
    lesion: bool = False


def methods(done: Done) -> list[str]:
    """The paragraph, then the references that it cites."""
    contrasts, (model, *custom) = done.contrasts, done.models
    origins = {
        True: "Fonov et al. 2011; the copy in nilearn",
        False: "TemplateFlow; Ciric et al. 2022",
    }
    spaces = [f"{space} ({origins[built_in]})" for space, built_in in done.spaces.items()]
    masks = {
        "own": "The brain was located by a convolutional network, and its mask was drawn around "
        "the segmented tissue.",
        "supplied": "A brain mask was supplied.",
        "stripped": "The image was already skull-stripped, and its extent was taken as the mask.",
    }
    sentences = [
        f"The {' and '.join(contrasts)} data were processed with anatseg {__version__}, which is "
        f"built on Nipype {version('nipype')} (Gorgolewski et al. 2011).",
        "Repeated runs were corrected for bias, rigidly aligned and averaged."
        if done.averaged
        else "",
        masks[done.mask],
        "A supplied lesion mask was excluded from the estimation of the bias field and from the "
        "registrations."
        if done.lesion
        else "",
        "Intensity non-uniformity was corrected with N4 (Tustison et al. 2010).",
        "The T2w was rigidly aligned to the T1w by mutual information." if contrasts[1:] else "",
        "After an affine alignment to MNI152NLin2009aSym (Fonov et al. 2011), a 3D U-Net "
        f"(model {model}) trained on images synthesised from label maps (after Billot et al. 2023) "
        "gave the probabilities of brain structures.",
        "These served only for the mask, the quality measures and any normalisation: the labels "
        f"came from a network trained on labelled scans (model {custom[0]}), run within the mask."
        if custom
        else "These were resampled to the native grid and summed into grey matter, white matter "
        "and cerebrospinal fluid.",
        f"Spatial normalisation to {', '.join(spaces)} used "
        "diffeomorphic demons (Vercauteren et al. 2009) on the structure probabilities of the "
        "scan and of the template."
        if spaces
        else "",
    ]
    paragraph = " ".join(filter(None, sentences))
    return [paragraph, *(text for author, text in REFERENCES.items() if author in paragraph)]
