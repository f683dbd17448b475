"""anatseg: brain extraction, segmentation and normalisation of anatomical MRI."""

import os

# Nipype asks a server for its newest version when it is imported, unless told not to.
os.environ["NIPYPE_NO_ET"] = "1"
os.environ["NO_ET"] = "1"

__version__ = "0.1.0"
