import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import observer_design as od

PLANT = od.examples.dc_motor()
T = np.linspace(0, 1, 101)
TRUTH = od.simulate(PLANT, T, seed=0)
BOUNDS = od.IntervalObserver(PLANT).run(T)


def test_contains_has_no_tolerance():
    assert BOUNDS.contains(BOUNDS.upper)
    assert not BOUNDS.contains(np.nextafter(BOUNDS.upper, np.inf))
    assert not BOUNDS.contains(BOUNDS.center * np.nan)


def test_look_up_by_name_and_as_a_frame():
    assert np.array_equal(BOUNDS["current"].upper, BOUNDS.upper[1:])
    assert np.array_equal(BOUNDS.to_pandas()["current_upper"], BOUNDS.upper[1])
    assert np.array_equal(pickle.loads(pickle.dumps(BOUNDS)).lower, BOUNDS.lower)
    with pytest.raises(KeyError, match="speed and current"):
        BOUNDS["torque"]


def test_several_bounds_share_a_set_of_axes():
    axes = BOUNDS.plot(TRUTH.states, label="first")
    assert list(BOUNDS.plot(ax=axes, label="second")) == list(axes)
    assert [panel.get_ylabel() for panel in axes] == ["speed [rad/s]", "current [A]"]
    assert [text.get_text() for text in axes[0].get_legend().get_texts()] == ["first", "truth", "second"]
    assert len({tuple(band.get_facecolor()[0]) for band in axes[0].collections}) == 2


def test_a_plot_marks_alarms():
    with pytest.warns(od.InconsistentDataWarning):
        bounds = od.IntervalObserver(PLANT).run(T, TRUTH.outputs + 9 * (T == 0.5))
    (marks,) = (line for line in bounds.plot()[0].lines if line.get_label() == "alarm")
    assert marks.get_xdata().tolist() == [0.5]


def test_names_stay_text():
    names = ["$\\broken{$", "<script>x</script>"]
    plant = od.Plant((PLANT.A, PLANT.B, PLANT.C), x0=PLANT.x0, w=od.Interval(0, 1), states=names, sample_time=0.1)
    bounds = od.IntervalObserver(plant).run(T)
    bounds.plot()[0].figure.canvas.draw()
    bounds.plot(ax=plt.subplots()[1])[0].figure.canvas.draw()
    for result in (
        plant,
        bounds,
        od.design_gain(plant),
        od.check_feasibility(plant, alpha=99),
        od.design_observer(plant),
    ):
        assert "&lt;script&gt;" in result._repr_html_()
        assert "<script>" not in result._repr_html_()


def test_progress_shows_only_when_asked_outside_a_terminal(capsys):
    od.IntervalObserver(PLANT).run(T)
    assert capsys.readouterr() == ("", "")
    od.IntervalObserver(PLANT).run(T, progress=True)
    assert "101/101" in "".join(capsys.readouterr())
