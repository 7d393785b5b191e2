from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from clearwell.detection.evidence import Evidence
from clearwell.source.windows import condense, without_ordinary_drops

NETWORK = SimpleNamespace(node_index={"a": 0})


def windows_of(observed, expected=1.0, sigma=0.02):
    evidence = [Evidence("a", 300 * (k + 1), value, expected, sigma) for k, value in enumerate(observed)]
    return condense(NETWORK, evidence, 0, 300 * len(observed))


def test_the_onset_of_a_drop_is_kept_to_the_step():
    windows = windows_of([1.0] * 200 + [0.0] * 50)
    assert max(w.steps[-1] for w in windows if not w.dropped) == 199
    assert min(w.steps[0] for w in windows if w.dropped) == 200
    assert len(windows) < 16


def test_one_stray_reading_in_the_past_is_no_drop_but_the_newest_is():
    assert not any(w.dropped for w in windows_of([1.0] * 50 + [0.8] + [1.0] * 50))
    assert windows_of([1.0] * 50 + [0.8])[-1].dropped


def test_losing_a_low_residual_is_a_clear_drop():
    assert windows_of([0.15] * 50 + [0.0] * 3, expected=0.15)[-1].clear


def test_readings_that_cannot_be_used_are_left_out():
    evidence = [
        Evidence("elsewhere", 300, 0.0, 1.0, 0.02),
        Evidence("a", 0, 0.0, 1.0, 0.02),
        Evidence("a", 300, float("nan"), 1.0, 0.02),
        Evidence("a", 600, 0.0, 0.0, 0.02),
        Evidence("a", 9000, 0.0, 1.0, 0.02),
    ]
    assert condense(NETWORK, evidence, 0, 900) == []


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(-0.1, 2), st.integers(1, 30)), min_size=1, max_size=30))
def test_any_record_gives_few_ordered_windows(intervals):
    windows = windows_of([value for value, length in intervals for _ in range(length)])
    assert 1 <= len(windows) <= 50
    assert (np.diff(np.concatenate([w.steps for w in windows])) > 0).all()
    assert all(0 <= w.deficit_mg_l <= w.expected_mg_l and w.sigma_mg_l > 0 for w in windows)


def test_a_dip_that_was_over_an_hour_before_the_alarm_is_left_out_and_nothing_else():
    observed = np.array([1.0] * 5 + [0.3] * 4 + [1.0] * 20 + [0.3] * 3 + [1.0] * 2 + [0.0] * 3)
    table = np.column_stack([300 * np.arange(37), observed, np.ones(37), np.full(37, 0.02)])
    assert without_ordinary_drops(table, 300 * 35).tolist() == np.delete(table, range(5, 9), 0).tolist()
    assert len(without_ordinary_drops(table, 300 * 20)) == 37
    assert without_ordinary_drops(table[:0], 0).shape == (0, 4)
