"""Format 1 of the record of anatseg-files. Never rewrite the files of files-1/."""

import hashlib
from pathlib import Path

from bidsapp.dataset.loose.plan import Plan

STORED = Path(__file__).with_name("files-1")


def test_a_subject_keeps_its_label():
    scan, other = Path("/moved/scan.nii"), Path("/moved/first.nii")
    checksums = {scan: hashlib.sha256(b"a scan").hexdigest(), other: "0"}
    assert Plan.of(STORED, checksums, None).labels == {scan: "first", other: "movedfirst"}
