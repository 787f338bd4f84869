"""Rows and ends whose order is in doubt are refused. Indexes that say nothing about it are ignored."""

import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest

import observer_design as od
from observer_design import Interval
from observer_design.model.stamps import as_times

NAMES = {"states": ["a", "b"], "inputs": ["f", "g"], "outputs": ["p", "q"]}
SYSTEM = (-np.eye(2), np.eye(2), np.eye(2))
PLANT = od.Plant(SYSTEM, w=Interval(-1, 1), v=Interval(-1, 1), x0=Interval(0, 1), **NAMES)
OBSERVER = od.IntervalObserver(PLANT, np.eye(2))
T = np.arange(6.0)
U = np.array([T, -T])
Y = np.array(od.simulate(PLANT, T, U, seed=1).outputs)
LOG = pd.DataFrame({"p": Y[0], "q": Y[1], "f": U[0], "g": U[1]})
STAMPS = pd.date_range("2025-01-01", periods=6, freq="s", tz="UTC")
SHUFFLE = [0, 3, 1, 2, 5, 4]
EXPECTED = OBSERVER.run(T, Y, U)


@pytest.mark.parametrize(
    "index", [LOG.index + 1, STAMPS, list("uvwxyz"), pd.MultiIndex.from_product([[1, 2], [1, 2, 3]])]
)
def test_the_same_rows_in_two_orders_are_refused(index):
    log = LOG.set_axis(index)
    other = log.iloc[SHUFFLE]
    for y, u, culprit in ((log, other, "u"), ({"p": log.p, "q": other.q}, U, r"y\['q'\]"), (Y, [log.f, other.g], "u")):
        with pytest.raises(od.InputError, match=f"^{culprit}.*sort_index"):
            OBSERVER.run(T, y, u)


@pytest.mark.parametrize("order", [SHUFFLE, slice(None, None, -1)])
@pytest.mark.parametrize("t", [T, STAMPS])
@pytest.mark.parametrize(
    "index", [STAMPS, STAMPS - STAMPS[0], STAMPS.astype(object), STAMPS.tz_convert(None).to_period("s"), T]
)
def test_times_that_run_against_t_are_refused(index, t, order):
    log = LOG.set_axis(index).iloc[order]
    with pytest.raises(od.InputError, match="^y has an index of times"):
        OBSERVER.run(t, log, U)
    with pytest.raises(od.InputError, match="^u has an index of times"):
        od.simulate(PLANT, t, log)
    with pytest.raises(od.InputError, match="^x has an index of times"):
        EXPECTED.contains(log[["p", "q"]].set_axis(["a", "b"], axis=1))


@pytest.mark.parametrize("kind", ["timestamp[ns, tz=UTC]", "timestamp[ms]", "duration[s]", "date32", "double"])
def test_an_arrow_backed_index_counts_as_any_other(kind):
    pytest.importorskip("pyarrow")
    days = pd.date_range("2025-01-01", periods=6)
    values = {"ti": days.tz_localize("UTC" if "UTC" in kind else None), "du": days - days[0], "da": days.date, "do": T}
    index = pd.Index(pd.array(list(values[kind[:2]]), dtype=f"{kind}[pyarrow]"))
    for order in (SHUFFLE, slice(None, None, -1)):
        with pytest.raises(od.InputError, match="^y has an index of times"):
            OBSERVER.run(T, LOG.set_axis(index).iloc[order], U)
    assert np.array_equal(OBSERVER.run(T, LOG.set_axis(index[[0, 1, 2, 1, 2, 3]]), U).upper, EXPECTED.upper)
    for t in (index, pd.Series(index)):
        assert np.array_equal(as_times(t, 0), T if kind == "double" else 86400 * T)


@pytest.mark.parametrize(
    "index", [LOG.index, SHUFFLE, [9, 7, 8, 20, 1, 3], [0, 1, 2, 0, 1, 2], STAMPS[[0, 1, 2, 1, 2, 3]], 9.5 - T]
)
def test_an_unrelated_index_is_ignored(index):
    log = LOG.set_axis(index)
    for u in (log, U, LOG.set_axis(STAMPS), LOG.set_axis(range(100, 106))):
        assert np.array_equal(OBSERVER.run(T, log, u).upper, EXPECTED.upper)
    assert np.array_equal(OBSERVER.run(T, {"p": log.p, "q": log.q, "other": log.f[::-1]}, U).upper, EXPECTED.upper)


def test_the_index_of_t_counts():
    t = pd.Series(T, index=SHUFFLE)
    with pytest.raises(od.InputError, match="y has the index of t"):
        OBSERVER.run(t, LOG[::-1], U)
    with pytest.warns(UserWarning, match="y has the index of t"):
        assert np.array_equal(OBSERVER.run(t, LOG, U).upper, EXPECTED.upper)


def test_new_row_numbers_beside_old_ones_warn_unless_they_are_in_one_argument():
    sorted_log = LOG.set_axis(SHUFFLE)
    with pytest.warns(UserWarning, match="u has the index of y") as caught:
        assert np.array_equal(OBSERVER.run(T, LOG, sorted_log).upper, EXPECTED.upper)
    assert caught[0].filename == __file__
    with pytest.raises(od.InputError, match="in another order"):
        OBSERVER.run(T, {"p": LOG.p, "q": sorted_log.q}, U)


def test_the_rows_of_sampled_bounds_count():
    radius = pd.DataFrame({"q": 1 + T, "p": 2 + T}, index=STAMPS)
    with pytest.raises(od.InputError, match="upper has the index of lower"):
        Interval(-radius, radius[::-1])
    with pytest.raises(od.InputError, match="v has the index of y"):
        OBSERVER.run(T, LOG.set_axis(list("uvwxyz")), U, v=Interval.around(0, radius.set_axis(list("zyxwvu"))))
    assert b"pandas" not in pickle.dumps(Interval(-radius, radius))


def test_a_plain_end_beside_a_labelled_one_is_refused_where_the_order_matters():
    for mixed in (Interval({"b": 2, "a": 1}, [4, 3]), Interval.around([4, 3], pd.Series({"b": 2, "a": 1}))):
        for argument in ("x0", "limits"):
            with pytest.raises(od.InputError, match=f"^{argument} has one end.*Label both"):
                PLANT.replace(**{argument: mixed})
    for fine in (Interval({"a": 1, "b": 2}, [3, 4]), Interval({"b": 2, "a": 1}, [4, 4]), Interval({"b": 2, "a": 1}, 4)):
        assert PLANT.replace(x0=fine).x0.lower.tolist() == [1, 2]


def test_labelled_vectors_as_an_interval_matrix_are_matched():
    C = Interval({"b": 2, "a": 0}, {"a": 0, "b": 4})
    assert od.Plant((-np.eye(2), None, C), states=["a", "b"]).C.tolist() == [[0, 3]]


@pytest.mark.skipif(not hasattr(ct, "NamedSignal"), reason="python-control has NamedSignal from 0.10.2 on")
def test_a_named_signal_is_read_by_position_since_its_labels_may_be_stale():
    selected = ct.NamedSignal(Y[::-1], ["q", "p"])[["p", "q"]]
    assert selected.signal_labels == ["q", "p"]
    with pytest.warns(UserWarning, match="y is a NamedSignal"):
        assert np.array_equal(OBSERVER.run(T, selected, U).upper, EXPECTED.upper)
