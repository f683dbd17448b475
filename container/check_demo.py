"""Check the output folder that a container made of the demo head, with `--surfaces`."""

import json
import sys
from pathlib import Path

anat = Path(sys.argv[1], "sub-colin", "anat")
for name in ("from-T1w_to-MNI152NLin2009cAsym_mode-image_xfm.h5", "hemi-R_pial.surf.gii"):
    if not (anat / f"sub-colin_{name}").is_file():
        sys.exit(f"{anat} lacks {name}")
flags = json.loads((anat / "sub-colin_qc.json").read_text())["flags"]
if ["size and place of the MNI template" in flag for flag in flags] != [True]:
    sys.exit(f"The demo head should be flagged only as scaled to the template: {flags}")
