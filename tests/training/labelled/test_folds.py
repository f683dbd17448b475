import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidsapp.errors import UsageError
from bidsapp.training.labelled.folds import make_folds
from bidsapp.training.recipes.labelled import Split

SUBJECTS = [f"{number:02}" for number in range(1, 19)]


def having(fold, role):
    return [subject for subject in fold if fold[subject] == role]


@given(st.integers(2, 18) | st.just("leave-one-out"), st.integers(0, 99))
def test_every_subject_is_tested_once_whatever_the_order_and_the_sessions(folds, seed):
    made = make_folds(Split(folds=folds), SUBJECTS, seed)
    assert sorted(subject for fold in made for subject in having(fold, "test")) == SUBJECTS
    assert len(made) == (18 if folds == "leave-one-out" else folds)
    assert made == make_folds(Split(folds=folds), SUBJECTS[::-1] * 2, seed)


def test_dolzs_protocol_has_twelve_three_and_three():
    for fold in make_folds(Split(folds=6, validation=0.2), SUBJECTS, 0):
        assert [len(having(fold, r)) for r in ("train", "validation", "test")] == [12, 3, 3]


@given(st.integers(2, 10), st.integers(0, 99))
def test_an_ensemble_validates_once_on_each_subject_that_it_does_not_test(count, seed):
    made = make_folds(Split(ensemble=count, test=("01", "02")), SUBJECTS, seed)
    assert sorted(name for fold in made for name in having(fold, "validation")) == SUBJECTS[2:]
    assert [having(fold, "test") for fold in made] == [["01", "02"]] * count


def test_named_subjects_get_their_roles():
    (fold,) = make_folds(Split(test=("sub-02", "03"), validation=("18",)), SUBJECTS, 0)
    assert (having(fold, "test"), having(fold, "validation")) == (["02", "03"], ["18"])


@pytest.mark.parametrize(
    ("split", "cause"),
    [
        ({"test": ["2"]}, "split.test: 2 is not among 01, 02"),
        ({"test": ["02"], "validation": ["02"]}, "split.validation: 02 is not among"),
        ({"folds": 19}, "19 folds of 18 subjects"),
        ({"ensemble": 10, "test": 0.5}, "split.ensemble: 10 folds of 9 subjects"),
        ({"test": 1, "validation": 0}, "left to train on"),
    ],
)
def test_an_impossible_split_is_refused(split, cause):
    with pytest.raises(UsageError, match=cause):
        make_folds(Split.model_validate(split), SUBJECTS, 0)
