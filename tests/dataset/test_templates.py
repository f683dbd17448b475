import gzip
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from bidsapp.cli.fetch import main as fetch
from bidsapp.dataset.atlases import find_atlases
from bidsapp.dataset.templates import find_templates
from bidsapp.errors import UsageError
from bidsapp.labels import SIDES
from bidsapp.outputs.spaces import Space, parse_densities, parse_spaces
from bidsapp.settings import Settings
from tests.atlases import gifti, lobes
from tests.heads import head, nifti, save

IMAGE = gzip.compress(nifti(head(8.0)).to_bytes())
DEFAULT = "MNI152NLin2009cAsym"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


@pytest.fixture
def server():
    """A TemplateFlow on loopback. `answer` is its status, its body, and the length it claims."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, body, length = stand_in.answer
            stand_in.asked.append(self.path)
            self.send_response(status)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as stand_in:
        stand_in.answer, stand_in.asked = (200, IMAGE, len(IMAGE)), []
        stand_in.flags = ["--server", f"http://127.0.0.1:{stand_in.server_port}"]
        threading.Thread(target=stand_in.serve_forever, args=(0.01,), daemon=True).start()
        yield stand_in
        stand_in.shutdown()


def test_the_syntax_of_spaces():
    spaces = parse_spaces(["anat", "MNIInfant:cohort-2:res-02:res-1", f"{DEFAULT}:res-native"])
    assert [space.entities for space in spaces] == [
        "space-MNIInfant_cohort-2_res-2",
        "space-MNIInfant_cohort-2_res-1",
        f"space-{DEFAULT}",
    ]
    assert spaces[0].in_transforms == "MNIInfant+2"
    for wrong in ("MNI:res2", "../x", "fsLR:den-32k"):
        with pytest.raises(UsageError):
            parse_spaces([wrong])


def test_the_spaces_of_surfaces_imply_them_and_need_no_template():
    words = ["fsaverage:den-41k:den-10k fsnative", "fsaverage", "fsaverage6"]
    assert (parse_spaces(words), parse_densities(words)) == ([], ("164k", "41k"))
    assert (parse_densities(["fsaverage5"]), parse_densities(["anat"])) == ((), None)
    assert Settings(Path(), Path(), output_spaces=("fsnative",)).surfaces
    for wrong in ("fsaverage4", "fsaverage:den-32k", "fsaverage:res-2", "fsnative:den-10k"):
        with pytest.raises(UsageError, match=wrong):
            parse_densities([wrong])


def test_a_placeholder_is_not_a_cached_template(cache):
    save(b"", cache / f"tpl-{DEFAULT}" / f"tpl-{DEFAULT}_res-01_T1w.nii.gz")
    (template,), notice = find_templates(None)
    assert template.space == Space("MNI152NLin2009aSym")
    assert "anatseg-fetch" in notice
    with pytest.raises(UsageError, match=f"anatseg-fetch {DEFAULT}"):
        find_templates([DEFAULT])


def test_a_space_that_cannot_be_had_as_it_is_spelled_is_explained(cache):
    assert find_templates(["anat:res-native"]) == ([], None)
    assert "keep the scan's own grid" in find_templates(["anat:res-2"])[1]
    (cache / "tpl-MNIInfant/cohort-2").mkdir(parents=True)
    with pytest.raises(UsageError, match="add one of :cohort-2"):
        find_templates(["MNIInfant"])


def test_what_is_fetched_is_found_and_not_fetched_again(cache, server):
    for _ in range(2):
        assert fetch([DEFAULT, "MNIInfant:cohort-2:res-2", *server.flags]) == 0
    assert server.asked == [
        f"/tpl-{DEFAULT}/tpl-{DEFAULT}_res-01_desc-brain_T1w.nii.gz",
        "/tpl-MNIInfant/cohort-2/tpl-MNIInfant_cohort-2_res-1_T1w.nii.gz",
        "/tpl-MNIInfant/cohort-2/tpl-MNIInfant_cohort-2_res-2_T1w.nii.gz",
    ]
    (template,), notice = find_templates(None)
    assert (template.space.name, notice, template.image.read_bytes()) == (DEFAULT, None, IMAGE)
    assert "res-2" in find_templates(["MNIInfant:cohort-2:res-2"])[0][0].grid.name


@pytest.mark.parametrize(
    "answer",
    [(404, b"", 0), (200, IMAGE[:999], len(IMAGE)), (200, IMAGE[:999], 999), (200, b"<html>", 6)],
    ids=["absent", "dropped", "truncated", "a login page"],
)
def test_a_broken_download_leaves_nothing_in_the_cache(cache, server, capsys, answer):
    server.answer = answer
    assert fetch(server.flags) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert [path for path in cache.rglob("*.nii.gz") if path.stat().st_size] == []


def test_an_unknown_space_asks_the_server_for_nothing(cache, server, capsys):
    assert fetch(["MNIInfant", *server.flags]) == 2
    assert ":cohort-1" in capsys.readouterr().err
    assert server.asked == []


def test_an_atlas_is_fetched_at_its_finest_and_found_by_the_same_words(cache, server, capsys):
    content = gifti(lobes(SIDES[0]), {1: "back"}).to_bytes()
    server.answer, words = (
        (200, content, len(content)),
        ["Desikan2006", "Schaefer2018:seg-7n:scale-100"],
    )
    assert fetch([words[0], "fsaverage", "--atlas", words[1], *server.flags]) == 0
    assert fetch([*words, *server.flags]) == 0
    assert server.asked == [
        f"/tpl-fsaverage/tpl-fsaverage_hemi-{side}_den-164k_atlas-{name}_dseg.label.gii"
        for name in ("Desikan2006_seg-aparc_desc-original", "Schaefer2018_seg-7n_scale-100")
        for side in "LR"
    ]
    assert "fsaverage needs no download" in capsys.readouterr().out
    assert [a.name for a in find_atlases(words)] == ["Desikan2006", "Schaefer2018seg7nscale100"]
    with pytest.raises(UsageError, match=r"names several atlases.*seg-17n:scale-400"):
        find_atlases(["Schaefer2018"])


def test_an_atlas_that_does_not_exist_or_arrive_leaves_nothing(cache, server, capsys):
    server.answer = 200, b"<html>", 6
    assert fetch(["Yeo2011:seg-8n", *server.flags]) == 2
    assert "but Yeo2011:seg-17n, Yeo2011:seg-7n" in capsys.readouterr().err
    assert fetch(["Yeo2011:seg-7n", *server.flags]) == 1
    assert [path for path in cache.rglob("*.gii") if path.stat().st_size] == []
