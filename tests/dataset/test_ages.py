import codecs
import gzip
import json
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidsapp.dataset.age_text import parse_age
from bidsapp.dataset.ages import Ages, find_age
from bidsapp.errors import DataError
from bidsapp.outputs.names import ScanId
from bidsapp.tables import read_json, read_table, write_table
from tests.heads import save

TABLE = "participant_id\tsite\tage\nsub-01\tZürich\t0.5\nsub-001\tOslo\t30\nsub-A1\tOslo\tn/a\n"
SAVED = {
    "plain": TABLE,
    "byte-order mark": codecs.BOM_UTF8 + TABLE.encode(),
    "CRLF": TABLE.replace("\n", "\r\n"),
    "CR": TABLE.replace("\n", "\r"),
    "UTF-16": TABLE.encode("utf-16"),
    "UTF-16 without a mark": TABLE.encode("utf-16-be"),
    "Windows-1252": TABLE.encode("cp1252"),
    "commas": TABLE.replace("\t", ","),
    "semicolons and decimal commas": "sep=;\n" + TABLE.replace("\t", ";").replace("0.5", "0,5"),
    "quoted": TABLE.replace("\t", ",").replace("0.5", '"0,5"').replace("age", '"age"'),
    "upper case": TABLE.upper(),
    "a title, padding and empty rows": "My study\n\n" + TABLE.replace("\t", " \t ") + "\t\t\n\n",
    "no prefix": TABLE.replace("sub-", ""),
}


def months(root, subject="01", session=""):
    age = Ages(root).of(ScanId(subject, session))
    return age and age.months


@pytest.mark.parametrize("how", SAVED)
def test_the_same_ages_however_the_table_was_saved(tmp_path, how):
    save(SAVED[how], tmp_path / "participants.tsv")
    assert [months(tmp_path, s) for s in ("01", "001", "A1", "absent")] == [6, 360, None, None]


@pytest.mark.parametrize(
    ("unit", "expected"), [("years", 312), ("Month", 26), ("weeks", 5.98), ("days", 0.854)]
)
def test_units_come_from_the_sidecar(tmp_path, unit, expected):
    save("participant_id\tage\nsub-01\t26\n", tmp_path / "participants.tsv")
    save(json.dumps({"Age": {"units": unit}}).encode("utf-16"), tmp_path / "participants.json")
    assert months(tmp_path) == pytest.approx(expected, rel=1e-3)


def test_a_session_has_its_own_age_and_unit(tmp_path):
    save("participant_id\tage\nsub-01\t2\n", tmp_path / "participants.tsv")
    save("session_id\tage\nses-a\t3\nses-b\tn/a\n", tmp_path / "sub-01" / "sub-01_sessions.tsv")
    save('{"age": {"Units": "months"}}', tmp_path / "sessions.json")
    assert [months(tmp_path, "01", session) for session in "ab"] == [3, 24]


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        *((name, 72) for name in ("age", "age_at_scan", "scan_age", "AgeAtScan", "MRI age")),
        *((name, 6) for name in ("age_months", "Age (months)", "age_at_scan_mo", "age_in_months")),
        ("scan_age_weeks", 1.38),
        *((name, None) for name in ("age_group", "gestational_age", "age_at_onset", "image")),
    ],
)
def test_the_names_of_an_age_column(tmp_path, column, expected):
    save(f"participant_id\t{column}\nsub-01\t6\n", tmp_path / "participants.tsv")
    assert months(tmp_path) == (expected and pytest.approx(expected, rel=1e-2))


@pytest.mark.parametrize(
    ("columns", "cells", "expected"),
    [
        ("age,age_months", "n/a,6", 6),
        ("age,age_months", "3,n/a", 36),
        ("age,age_months", "0,7", 7),
        ("age_months,age_at_scan", "6,4", 48),
        ("birth_age,scan_age", "36,40.35", 1),
    ],
)
def test_the_most_specific_column_that_has_a_value(tmp_path, columns, cells, expected):
    save(f"participant_id,{columns}\nsub-01,{cells}\n", tmp_path / "participants.tsv")
    assert months(tmp_path) == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("column", ["session", "session_id", "Ses"])
def test_a_row_for_each_session(tmp_path, column):
    rows = "sub-01,ses-01,6\nsub-01,2,48\nsub-01,n/a,100\nsub-01,3,n/a\n"
    save(f"participant_id,{column},age_months\n{rows}", tmp_path / "participants.tsv")
    assert [months(tmp_path, "01", s) for s in ("01", "02", "3", "4")] == [6, 48, 100, 100]


def test_the_images_own_row_in_a_scans_table_comes_first(tmp_path):
    save("participant_id\tage\nsub-01\t30\n", tmp_path / "participants.tsv")
    save('{"age": {"Units": "months"}}', tmp_path / "scans.json")
    rows = "func/bold.nii\t9\nanat/T2w.nii\t7\nanat/T1w.nii\t6\n"
    save(f"filename\tage\n{rows}", tmp_path / "sub-01/ses-a/sub-01_ses-a_scans.tsv")
    save("filename\tage\nanat/T1w.nii\tn/a\n", tmp_path / "sub-01/ses-b/sub-01_ses-b_scans.tsv")
    save("no header\tand no ages\n1\t2\t3\n", tmp_path / "sub-01/ses-c/sub-01_ses-c_scans.tsv")
    assert Ages(tmp_path).of(ScanId("01", "a"), [tmp_path / "T2w.nii"]).months == 7
    assert [months(tmp_path, "01", session) for session in "abc"] == [6, 360, 360]


def test_an_age_is_refused_only_where_the_model_depends_on_it(tmp_path):
    save("participant_id,age\nsub-1,young\nsub-2,31\nsub-2,30\n", tmp_path / "participants.tsv")
    with pytest.raises(DataError, match="or pass --age-months"):
        find_age(Ages(tmp_path), ScanId("1"), [], decides_model=True)
    age, (remark,) = find_age(Ages(tmp_path), ScanId("1"), [], decides_model=False)
    assert (age, "'young' is not an age" in remark) == (None, True)
    assert months(tmp_path, "2") == 360


def test_lost_zeros_are_forgiven_unless_another_subject_owns_the_row(tmp_path):
    save("participant_id,age_months\n1,7\n", tmp_path / "participants.tsv")
    assert months(tmp_path) == 7
    (tmp_path / "sub-1").mkdir()
    assert months(tmp_path) is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [("89+", 1068), ("20-25", 270), ("6 months", 6), ("035Y", 420), ("\uff16", 72), ("NA", None)],
)
def test_ages_as_people_write_them(text, expected):
    assert parse_age(text, 12) == expected


@given(st.floats(0, 120), st.sampled_from(".,"))
def test_any_age_reads_back(years, mark):
    assert parse_age(f"{years:.2f}".replace(".", mark), 12) == pytest.approx(12 * years, abs=0.07)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("participant_id\tage\nsub-01\tyoung\n", "'young' is not an age"),
        ("participant_id\tage\nsub-01\t-3\n", "not an age"),
        ("participant_id\tage\nsub-01\t400\n", "over 125 years"),
        ("participant_id\tage\nsub-01\t1\nsub-01\t40\n", "different ages"),
        ("participant_id,age\nsub-01,0,5\n", "line 2 has more cells"),
        ("participant_id\tage\tAge\nsub-01\t1\t2\n", "appears twice"),
        ("subject\tage\nsub-01\t1\n", "no header with a participant_id"),
    ],
)
def test_an_ambiguous_table_is_refused_with_its_cause(tmp_path, table, cause):
    save(table, tmp_path / "participants.tsv")
    with pytest.raises(DataError, match=rf"participants\.tsv: .*{cause}"):
        months(tmp_path)


WIDE = TABLE.encode("utf-16")
DAMAGED = {
    "UTF-16 that lost a byte": WIDE[:9] + WIDE[10:],
    "UTF-16 that lost two bytes apart": WIDE[:3] + WIDE[4:-1],
    "UTF-16 that lost a byte after its first column": WIDE[:33] + WIDE[34:-1],
    "UTF-16 after a line of ASCII": b"exported today\n" + WIDE,
    "zeroed by a crash": bytes(len(TABLE)),
    "a zeroed header": bytes(24) + TABLE.encode()[24:],
    "compressed": gzip.compress(TABLE.encode(), mtime=0),
    "a workbook": b"PK\x03\x04" + zlib.compress(TABLE.encode()),
    "EBCDIC": TABLE.encode("cp500"),
}


@pytest.mark.parametrize("how", DAMAGED)
def test_a_damaged_table_is_never_taken_for_one_without_ages(tmp_path, how):
    save(DAMAGED[how], tmp_path / "participants.tsv")
    with pytest.raises(DataError, match=r"participants\.tsv: "):
        months(tmp_path)


@pytest.mark.parametrize(
    "table",
    [
        "subject\tsite\nsub-01\tZürich\n",
        "编号\t医院\n01\t一二三四\n",
        "participant_id\tnote\nsub-01\tpadded\0\0\n",
        "participant_id\tage\tnote\nsub-01\tn/a\t\nsub-02\t30\t\x1b[1mbold\n",
    ],
)
def test_a_table_that_cannot_have_lost_the_age_is_not_refused(tmp_path, table):
    save(table, tmp_path / "participants.tsv")
    assert months(tmp_path) is None


def test_a_huge_or_deep_file_is_refused(tmp_path):
    with (tmp_path / "huge.tsv").open("wb") as file:
        file.truncate(2**34)
    with pytest.raises(DataError, match="limit of 32 MiB"):
        read_table(tmp_path / "huge.tsv", "participant_id")
    with pytest.raises(DataError, match="nested too deeply"):
        read_json(save("[" * 100_000, tmp_path / "deep.json"))


def test_text_stays_text_in_a_table(tmp_path):
    rows = [{"a": "=1+1", "b": "two\tcells\nand lines", "c": -1.5}]
    written = write_table(tmp_path / "t.tsv", ["a", "b", "c", "d"], rows).read_text()
    assert written == "a\tb\tc\td\n'=1+1\ttwo cells and lines\t-1.5\tn/a\n"
