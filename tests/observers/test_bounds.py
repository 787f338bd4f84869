import pickle
from dataclasses import replace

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


def test_bounds_that_are_not_finite_are_hatched():
    lower, upper = np.full((2, 101), 50.0), np.full((2, 101), 51.0)
    upper[1, 60:] = np.inf
    first, second = replace(BOUNDS, lower=lower, upper=upper).plot()
    (hatch,) = [each for each in second.collections if each.get_hatch()]
    assert np.allclose(hatch.get_paths()[0].get_extents().intervalx, T[[59, -1]])
    assert not any(each.get_hatch() for each in first.collections)
    assert "not finite" in [text.get_text() for text in first.get_legend().get_texts()]
    assert second.get_ylim()[0] > 49
    plt.close("all")


def test_an_alarm_hints_only_at_causes_that_fit():
    observer = od.design_observer(PLANT)

    def message(t, y, u):
        with pytest.warns(od.InconsistentDataWarning) as caught:
            observer.run(t, y, u)
        return " ".join(str(each.message) for each in caught)

    step_of_u = 1.0 * (T > 0.5)
    y = od.simulate(PLANT, T, step_of_u, seed=0).outputs
    first, early, late = (message(T, y + 99 * (np.arange(101) == k), step_of_u) for k in (0, 20, 80))
    assert "check x0" in first and "check x0" not in early + late
    assert "hold=" in late and "hold=" not in first + early
    assert "plant's unit" in message(1000 * T, y + 99 * (T > 0.2), step_of_u) and "plant's unit" not in late
