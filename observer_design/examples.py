"""Ready-made plants. Each function returns a `Plant`.

The textbook plants are built from their physical parameters. Their bounds on w, v and x0 are chosen here.

Examples
--------
>>> plant = od.examples.dc_motor()
>>> plant.states, plant.inputs, plant.outputs
(('speed', 'current'), ('voltage',), ('tachometer',))
"""

from typing import Any

import numpy as np

from .model.interval import Interval
from .model.plant import Plant

__all__ = [
    "battery",
    "cart_pendulum",
    "dc_motor",
    "double_integrator",
    "heater_board",
    "oscillator",
    "paper",
    "pendulum",
    "quadruple_tank",
    "vehicle",
]


def paper() -> Plant:
    """Return the open-loop example of Bako and Andrieu. The paper has no sensor, so one on x1 is added here.

    Returns
    -------
    Plant
        With its intervals.

    See Also
    --------
    observer_design.simulate : Makes data for it.

    References
    ----------
    .. [1] L. Bako and V. Andrieu, "On the tightest interval-valued state estimator for linear systems", section
       "Numerical results".

    Examples
    --------
    >>> plant = od.examples.paper()
    >>> t = np.linspace(0, 0.2, 21)
    >>> bounds = od.IntervalObserver(plant).run(t)
    >>> bounds.contains(od.simulate(plant, t, seed=0).states)
    True
    """
    return Plant(
        ([[-3, 1.5], [-2, -2]], [[-1], [0]], [[1, 0]]),
        w=Interval.around(_paper_center, _paper_radius),
        x0=Interval.around([-2, 2], [3, 2.2]),
        states=["x1", "x2"],
    )


def _paper_center(t: float) -> float:
    return 5 * np.sin(2 * np.pi * 0.3 * t)


def _paper_radius(t: float) -> float:
    return np.abs(2 * np.sin(2 * np.pi * 50 * t))


def oscillator() -> Plant:
    """Return a damped oscillator with one state measured. A is Hurwitz but ψ(A) is not, so it needs a gain.

    Returns
    -------
    Plant
        With its intervals.

    See Also
    --------
    observer_design.simulate : Makes data for it.

    Examples
    --------
    >>> plant = od.examples.oscillator()
    >>> od.is_hurwitz(od.metzler_part(plant.A))
    False
    >>> L = od.design_gain(plant).L
    >>> od.is_hurwitz(od.metzler_part(plant.A - L @ plant.C))
    True
    """
    return Plant(
        ([[1, 2], [-3, -2]], [[-1], [0.5]], [[1, 0]]),
        w=Interval(-1, 1),
        v=Interval(-0.1, 0.1),
        x0=Interval(-2, 2),
        states=["x1", "x2"],
        inputs=["u"],
        outputs=["y"],
    )


def double_integrator() -> Plant:
    """Return a unit mass pushed by a force, with its position measured. The LMI has no solution for it.

    Returns
    -------
    Plant
        With its intervals.

    See Also
    --------
    observer_design.simulate : Makes data for it.

    Examples
    --------
    >>> plant = od.examples.double_integrator()
    >>> bool(od.check_feasibility(plant))
    False
    >>> od.design_observer(plant).steady_radius().round(2)
    array([0.01, 0.2 ])
    """
    return Plant(
        ([[0, 1], [0, 0]], [[0], [1]], [[1, 0]]),
        w=Interval(-1, 1),
        v=Interval(-0.01, 0.01),
        x0=Interval(-1, 1),
        sample_time=0.05,
        states=["position", "velocity"],
        inputs=["force"],
        outputs=["position_reading"],
        units={"position": "m", "velocity": "m/s", "force": "N", "position_reading": "m"},
    )


def dc_motor() -> Plant:
    """Return a DC motor with a tachometer, under an unknown load torque.

    Returns
    -------
    Plant
        With its intervals.

    See Also
    --------
    observer_design.simulate : Makes data for it.

    Examples
    --------
    Without the tachometer, the radii of the speed and the current settle to:

    >>> od.IntervalObserver(od.examples.dc_motor()).steady_radius().round(3)
    array([0.025, 0.05 ])
    """
    inertia, friction = 0.01, 0.1  # kg m², N m s
    motor_constant, resistance, inductance = 0.01, 1.0, 0.5  # N m/A, Ω, H
    A = [[-friction / inertia, motor_constant / inertia], [-motor_constant / inductance, -resistance / inductance]]
    return Plant(
        (A, [[0], [1 / inductance]], [[1, 0]]),
        G=[[-1 / inertia, 0], [0, 1 / inductance]],
        w=Interval.around(0, [0.002, 0.05]),  # Load torque and supply ripple.
        v=Interval(-0.005, 0.005),
        x0=Interval.around(0, [0.1, 0.5]),
        sample_time=0.01,
        states=["speed", "current"],
        inputs=["voltage"],
        outputs=["tachometer"],
        units={"speed": "rad/s", "current": "A", "voltage": "V", "tachometer": "rad/s"},
    )


def quadruple_tank() -> Plant:
    """Return Johansson's four tanks around their minimum-phase operating point, with the lower two measured.

    Returns
    -------
    Plant
        With its intervals.

    See Also
    --------
    observer_design.simulate : Makes data for it.

    References
    ----------
    .. [1] K. H. Johansson, "The quadruple-tank process: a multivariable laboratory process with an adjustable
       zero", IEEE Transactions on Control Systems Technology 8(3), pp. 456-465, 2000.

    Examples
    --------
    >>> plant = od.examples.quadruple_tank()
    >>> plant.states
    ('level_1', 'level_2', 'level_3', 'level_4')
    >>> od.is_metzler(plant.A)
    True
    """
    area, outlet = np.array([28, 32, 28, 32]), np.array([0.071, 0.057, 0.071, 0.057])  # cm²
    level, gravity = np.array([12.4, 12.7, 1.8, 1.4]), 981  # cm, cm/s²
    pump, split, sensor = np.array([3.33, 3.35]), np.array([0.7, 0.6]), 0.5  # cm³/(V s), share, V/cm
    outflow = outlet * np.sqrt(gravity / (2 * level))
    A = (np.eye(4, k=2) - np.eye(4)) * outflow / area[:, None]
    B = np.vstack([np.diag(split * pump), np.diag((1 - split) * pump)[::-1]]) / area[:, None]
    states, inputs, outputs = ([f"level_{i}" for i in (1, 2, 3, 4)], ["pump_1", "pump_2"], ["gauge_1", "gauge_2"])
    return Plant(
        (A, B, sensor * np.eye(2, 4)),
        w=Interval(-0.1, 0.1),
        v=Interval(-0.02, 0.02),
        x0=Interval(-1, 1),
        sample_time=1.0,
        states=states,
        inputs=inputs,
        outputs=outputs,
        units=dict.fromkeys(states, "cm") | dict.fromkeys(inputs + outputs, "V"),
    )


def cart_pendulum() -> Plant:
    """Return an upright pendulum on a cart, with position and angle measured. The LMI has no solution for it.

    Returns
    -------
    Plant
        With its intervals.

    See Also
    --------
    observer_design.simulate : Makes data for it.

    Examples
    --------
    >>> plant = od.examples.cart_pendulum()
    >>> verdict = od.check_feasibility(plant)
    >>> [plant.states[index] for index in verdict.states]
    ['angular_velocity']
    """
    cart, bob, friction = 0.5, 0.2, 0.1  # kg, kg, N s/m
    arm, inertia, gravity = 0.3, 0.006, 9.81  # m, kg m², m/s²
    mass = np.array([[cart + bob, -bob * arm], [-bob * arm, inertia + bob * arm**2]])
    forces = np.array([[0, -friction, 0, 0, 1], [0, 0, bob * gravity * arm, 0, 0]])
    model = np.eye(4, 5, k=1)
    model[[1, 3]] = np.linalg.solve(mass, forces)
    units = {"position": "m", "velocity": "m/s", "angle": "rad", "angular_velocity": "rad/s"}
    return Plant(
        (model[:, :4], model[:, 4:], np.eye(4)[[0, 2]]),
        w=Interval(-0.2, 0.2),
        v=Interval.around(0, [0.001, 0.002]),
        x0=Interval.around(0, [0.05, 0.1, 0.02, 0.1]),
        sample_time=0.02,
        states=list(units),
        inputs=["force"],
        outputs=["position_reading", "angle_reading"],
        units=units | {"force": "N", "position_reading": "m", "angle_reading": "rad"},
    )


def heater_board() -> Plant:
    """Return a heater and the thermistor beside it. The states are their temperatures above room temperature.

    Returns
    -------
    Plant
        With its intervals.

    See Also
    --------
    observer_design.simulate : Makes data for it.

    Examples
    --------
    Bound the heater's temperature from three readings of the thermistor, at 40 % power:

    >>> observer = od.design_observer(od.examples.heater_board())
    >>> heater = observer.run([0, 1, 2], y=[0.0, 0.1, 0.1], u=40)["heater"]
    >>> heater.lower.round(1), heater.upper.round(1)
    (array([[-1. , -0.8, -0.6]]), array([[1. , 1.2, 1.5]]))
    """
    heater_capacity, sensor_capacity = 6.0, 0.2  # J/K
    to_room, to_sensor, power = 0.04, 0.01, 0.032  # W/K, W/K, W per percent
    capacity = np.array([[heater_capacity], [sensor_capacity]])
    A = np.array([[-to_room - to_sensor, to_sensor], [to_sensor, -to_sensor]]) / capacity
    return Plant(
        (A, np.array([[power], [0]]) / capacity, [[0, 1]]),
        w=Interval(-5, 5),
        v=Interval(-0.4, 0.4),
        x0=Interval(-1, 1),
        sample_time=1.0,
        states=["heater", "sensor"],
        inputs=["power"],
        outputs=["thermistor"],
        units={"heater": "K", "sensor": "K", "power": "%", "thermistor": "K"},
    )


def pendulum() -> Plant:
    """Return a nonlinear pendulum with an encoder. The angle is zero upright, and g/l is known to 1 %.

    Returns
    -------
    Plant
        With its intervals.

    See Also
    --------
    observer_design.simulate : Makes data for it.

    Examples
    --------
    >>> plant = od.examples.pendulum()
    >>> t = 0.01 * np.arange(10)
    >>> truth = od.simulate(plant, t, seed=0)
    >>> bounds = od.design_observer(plant).run(t, truth.outputs)
    >>> bounds.names
    ('angle', 'rate')
    >>> bounds.contains(truth.states)
    True
    """
    import control

    system = control.nlsys(
        _swing, _first_state, states=["angle", "rate"], inputs=0, outputs=["encoder"], params={"damping": 0.07}
    )
    return Plant(
        system,
        params={"gravity_per_length": Interval(63.5, 65)},
        G=[[0], [1]],
        w=Interval(-2, 2),
        v=Interval(-0.003, 0.003),
        x0=Interval([1.4, -0.5], [1.6, 0.5]),
        sample_time=0.01,
        units={"angle": "rad", "rate": "rad/s", "encoder": "rad"},
    )


def _swing(t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
    return [x[1], params["gravity_per_length"] * np.sin(x[0]) - params["damping"] * x[1]]


def _first_state(t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
    return x[:1]


def vehicle() -> Plant:
    """Return the single-track model of a car's lateral motion, with a yaw-rate gyro.

    The inputs are the steering angle and the speed. The cornering stiffness of each axle is known to 10 %.

    Returns
    -------
    Plant
        With its intervals.

    See Also
    --------
    observer_design.simulate : Makes data for it.

    Examples
    --------
    >>> plant = od.examples.vehicle()
    >>> t = 0.01 * np.arange(10)
    >>> truth = od.simulate(plant, t, u=[0.02, 20], seed=0)
    >>> bounds = od.design_observer(plant).run(t, truth.outputs, u=[0.02, 20])
    >>> bounds.names
    ('yaw_rate', 'lateral_speed')
    >>> bounds.contains(truth.states)
    True
    """
    import control

    system = control.nlsys(
        _single_track,
        _first_state,
        states=["yaw_rate", "lateral_speed"],
        inputs=["steering", "speed"],
        outputs=["gyro"],
        params={"mass": 1500.0, "inertia": 2500.0, "to_front": 1.2, "to_rear": 1.5},  # kg, kg m², m, m
    )
    units = {"yaw_rate": "rad/s", "lateral_speed": "m/s", "steering": "rad", "speed": "m/s", "gyro": "rad/s"}
    return Plant(
        system,
        params={"front_stiffness": Interval(72e3, 88e3), "rear_stiffness": Interval(81e3, 99e3)},  # N/rad
        G=np.eye(2),
        w=Interval.around(0, [0.05, 0.1]),
        v=Interval(-0.002, 0.002),
        x0=Interval.around(0, [0.05, 0.2]),
        sample_time=0.01,
        units=units,
    )


def _single_track(t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
    yaw_rate, lateral_speed = x
    # Slip angles mean nothing at a standstill.
    steering, speed = u[0], np.maximum(u[1], 2.0)
    front = params["front_stiffness"] * (steering - (lateral_speed + params["to_front"] * yaw_rate) / speed)
    rear = params["rear_stiffness"] * (params["to_rear"] * yaw_rate - lateral_speed) / speed
    moment = params["to_front"] * front - params["to_rear"] * rear
    return [moment / params["inertia"], (front + rear) / params["mass"] - speed * yaw_rate]


def battery() -> Plant:
    """Return a lithium-ion cell as one RC branch, with a table for its open-circuit voltage.

    The current is positive in discharge. Its sensor is good to 20 mA, and the series resistance to 10 %.

    Returns
    -------
    Plant
        With its intervals.

    See Also
    --------
    observer_design.simulate : Makes data for it.

    Examples
    --------
    >>> plant = od.examples.battery()
    >>> t = np.arange(10)
    >>> truth = od.simulate(plant, t, u=2.0, seed=0)
    >>> bounds = od.design_observer(plant).run(t, truth.outputs, u=2.0)
    >>> bounds.names
    ('charge', 'polarisation')
    >>> bounds.contains(truth.states)
    True
    """
    import control

    system = control.nlsys(
        _cell_rates,
        _cell_voltage,
        states=["charge", "polarisation"],
        inputs=["current"],
        outputs=["voltage"],
        params={"capacity": 9000.0, "branch_resistance": 0.015, "branch_time": 30.0},  # A s, Ω, s
    )
    return Plant(
        system,
        params={"resistance": Interval(0.027, 0.033)},
        w=Interval(-0.02, 0.02),
        v=Interval(-0.005, 0.005),
        x0=Interval([0.2, -0.01], [0.9, 0.01]),
        limits=Interval([0, -np.inf], [1, np.inf]),
        sample_time=1.0,
        units={"polarisation": "V", "current": "A", "voltage": "V"},
    )


def _cell_rates(t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
    return [-u[0] / params["capacity"], (params["branch_resistance"] * u[0] - x[1]) / params["branch_time"]]


def _cell_voltage(t: Any, x: Any, u: Any, params: dict[str, Any]) -> Any:
    open_circuit = np.interp(x[0], [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1], [3.0, 3.45, 3.62, 3.73, 3.9, 4.08, 4.2])
    return [open_circuit - x[1] - params["resistance"] * u[0]]
