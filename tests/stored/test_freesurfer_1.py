"""Format 1 of a FreeSurfer folder, without its large files. Never rewrite freesurfer-1/."""

import json
import shutil
from pathlib import Path

from bidsapp.outputs.freesurfer.subject import Manifest, replace_subject, why_rewritten
from bidsapp.outputs.names import ScanId
from tests.heads import save
from tests.pages import record

STORED, SCAN = Path(__file__).with_name("freesurfer-1"), ScanId("colin")


def test_it_is_still_known_as_ours_and_only_its_edit_is_kept(tmp_path):
    subject = shutil.copytree(STORED, tmp_path / "fs") / "sub-colin"
    fingerprint = json.loads((subject / "anatseg.json").read_text())["fingerprint"]
    assert "DKT.annot is missing" in why_rewritten(subject.parent, SCAN, fingerprint)
    save("corrected", subject / "mri/transforms/talairach.xfm")
    files = {"README": save("new", tmp_path / "new")}
    (edit,) = replace_subject(subject.parent, SCAN, files, Manifest.of(record()))
    assert edit.read_text() == "corrected"
    assert sorted(path.name for path in subject.iterdir()) == ["README", "anatseg.json", "edited"]
