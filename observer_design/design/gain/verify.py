"""Check any gain, wherever it came from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, as_matrix, as_nonnegative
from ...display import Table, Tabular, yes_no
from ...errors import InputError
from ...matrices import abscissa, is_stable, psi
from ...model.interval import Interval
from ...model.labelling.labelled import matrix_in_order
from ...model.plant import Plant
from ...storage import Stored
from .polytope import as_vertices, common_proof
from .problem import Problem, comparison_name
from .proof import Proof


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Tabular, Stored):
    """The result of `verify_gain`. It is true if the Metzler radius is proved to decay faster than α/2.

    In discrete time, read Schur for Hurwitz, |A − LC| for ψ(A − LC), and nonnegative for Metzler. For a
    `MetzlerObserver`, read its M for A − LC.

    If A or C is an interval, a flag is true only if it holds for every A and C in the intervals. ψ(A − LC) then stands
    for ψ(A − LC) + A_radius + |L| C_radius, and a false `error_stable` means only that stability was not proved.
    For a list of plants, that goes for `radius_stable` too, and the poles have a row for each plant.

    Attributes
    ----------
    error_stable, radius_stable, metzler : bool
        Whether A − LC is Hurwitz, ψ(A − LC) is Hurwitz, and A − LC is Metzler.
    error_poles, radius_poles : array
        The poles of A − LC and of ψ(A − LC), from python-control. `error_poles` uses the centres of A and C.
    decay_rate : float
        The radius decays as exp(−decay_rate · t).
    alpha : float
        The α that was asked for.

    See Also
    --------
    verify_gain : Makes one.

    Examples
    --------
    Without a gain, this plant's error is stable but its Metzler radius is not:

    >>> check = od.verify_gain([[0], [0]], od.examples.oscillator())
    >>> bool(check), check.error_stable, check.radius_stable
    (False, True, False)
    """

    error_stable: bool
    radius_stable: bool
    metzler: bool
    error_poles: np.ndarray
    radius_poles: np.ndarray
    decay_rate: float
    alpha: float
    _meets_alpha: bool
    _is_discrete: bool
    # The defaults serve pickles that lack them.
    _is_family: bool = False
    _is_polytope: bool = False
    _leaves_pattern: bool = False
    _matrix: str = "A−LC"

    def __bool__(self) -> bool:
        return self._meets_alpha

    @property
    def _scope(self) -> str:
        return " for every mixture" if self._is_polytope else " for the whole family" * self._is_family

    def _table(self) -> Table:
        stable = "Schur" if self._is_discrete else "Hurwitz"
        comparison = comparison_name(discrete=self._is_discrete, family=self._is_family, matrix=self._matrix)
        positive = "nonnegative" if self._is_discrete else "Metzler"
        every = "every " if self._scope else ""
        is_unknown = self._scope and not self.error_stable
        rows = [
            (f"{every}{self._matrix} {stable}", "not proved" if is_unknown else yes_no(self.error_stable)),
            (
                f"{comparison} {stable}",
                "not proved" if is_unknown and self._is_polytope else yes_no(self.radius_stable),
            ),
            (f"{every}{self._matrix} {positive}", yes_no(self.metzler)),
            ("decay rate", f"{self.decay_rate:.4g} (α/2 = {self.alpha / 2:.4g})"),
        ]
        rows += [("L is zero outside the pattern", "no")] * self._leaves_pattern
        usable = self.error_stable and not self.radius_stable
        note = "The error is stable, so method='tightest' gives finite bounds with this gain." if usable else ""
        if self._is_family and self.radius_stable:
            note = "The radii of A and C multiply the state, so the bounds stay bounded only while the state does."
        return Table(f"Verification {'passed' if self else 'failed'}", rows, note=note)


def verify_gain(
    L: ArrayLike,
    system: Any,
    C: ArrayLike | Interval | None = None,
    *,
    alpha: float = 0.0,
    pattern: ArrayLike | None = None,
) -> Verification:
    """Check whether a gain makes the Metzler radius stable, with a decay rate above α/2.

    The Metzler radius is that of method "metzler", which is stable if ψ(A − LC) is Hurwitz. For a continuous plant,
    the check assumes that the sensors are read continuously. Each run checks stability at its own sample time.
    With interval matrices, the check covers every A and C in the intervals.

    Parameters
    ----------
    L : array_like
        The gain, shaped (states, outputs), as from `control.lqe` or the transpose of `control.place`.
    system : Plant, state-space system, array_like, Interval or list
        The plant, or its matrix A in continuous time. A list of plants stands for every mixture of them, which may
        change at any instant. One gain and one P must then serve all.
    C : array_like or Interval, optional
        The output matrix, if system is A.
    alpha : float
        The radius must decay at least as fast as exp(−α t / 2).
    pattern : array_like of bool, optional
        Shaped like L, which must be exactly zero where this is false.

    Returns
    -------
    Verification
        True if the decay is proved.

    Raises
    ------
    InputError
        L has the wrong shape, or the plant is nonlinear.

    See Also
    --------
    design_gain : Finds a gain that passes.

    References
    ----------
    .. [1] L. Bako and V. Andrieu, "On the tightest interval-valued state estimator for linear systems", Lemma 3.

    Examples
    --------
    >>> plant = od.examples.oscillator()
    >>> check = od.verify_gain([[4], [-3]], plant, alpha=1)
    >>> bool(check), round(check.decay_rate, 3)
    (True, 2.0)

    A gain that places fast poles need not pass:

    >>> L = ct.place(plant.A.T, plant.C.T, [-10, -12]).T
    >>> bool(od.verify_gain(L, plant))
    False
    """
    if isinstance(L, Plant) or hasattr(L, "nstates"):
        raise InputError("L must be the gain, but is a model. The order is verify_gain(L, system).")
    plant, *_ = plants = as_vertices(system, C)
    alpha = as_nonnegative("alpha", alpha)
    is_design = hasattr(L, "L")
    is_lqe_result = isinstance(L, tuple) and len(L) == 3 and getattr(L[1], "ndim", 0) == 2
    if is_design or is_lqe_result:
        raise InputError("L must be the gain alone. Pass design.L, or the first result of control.lqe.")
    gain = as_matrix("L", matrix_in_order("L", L, plant.states, plant.outputs), *plant.C.T.shape)
    problems = Problem.of_each(plants, alpha, None, pattern)
    is_within = not gain[~problems[0].allowed].any()
    problems = [replace(problem, pattern=None) for problem in problems]
    check = verification(problems, gain, common_proof(problems, problems[0].scaling.gain(gain)))
    return check if is_within else replace(check, _meets_alpha=False, _leaves_pattern=True)


def verification(problems: list[Problem], L: Array, proof: Proof | None) -> Verification:
    """Build the report on a gain's stability and decay rate, from the outcome of its proof for all these plants.

    L is in the user's units.
    """
    radius_stable, first = proof is not None, problems[0]
    scaled = first.scaling.gain(L)
    if not radius_stable and first.alpha > 0:
        # A gain that is too slow for α may still be stable.
        radius_stable = common_proof([replace(problem, alpha=0.0) for problem in problems], scaled) is not None
    each = [_of_one(problem, scaled, proof, radius_stable) for problem in problems]
    if len(each) == 1:
        return each[0]
    return replace(
        each[0],
        error_stable=radius_stable,
        metzler=all(one.metzler for one in each),
        error_poles=np.array([one.error_poles for one in each]),
        radius_poles=np.array([one.radius_poles for one in each]),
        decay_rate=min(one.decay_rate for one in each),
        _is_family=any(one._is_family for one in each),
        _is_polytope=True,
    )


def _of_one(problem: Problem, scaled: Array, proof: Proof | None, radius_stable: bool) -> Verification:
    M = problem.A - scaled @ problem.C
    K = problem.comparison(scaled)
    # The radius bounds the error, so its proof serves both. The centre's poles say nothing of the rest of a family.
    error_stable = radius_stable or (not problem.is_family and is_stable(M, discrete=bool(problem.dt)))
    lowest = M - problem.spread(scaled) if problem.is_family else M
    return Verification(
        error_stable=error_stable,
        radius_stable=radius_stable,
        metzler=bool(np.array_equal(lowest, np.abs(lowest) if problem.dt else psi(lowest))),
        error_poles=_poles(M, problem.dt),
        radius_poles=_poles(K, problem.dt),
        decay_rate=problem.decay_rate(proof.eigenvalue if proof else abscissa(K)),
        alpha=problem.alpha,
        _meets_alpha=proof is not None,
        _is_discrete=bool(problem.dt),
        _is_family=problem.is_family,
    )


def _poles(matrix: Array, dt: float) -> np.ndarray:
    import control

    nothing = np.zeros((len(matrix), 1))
    return control.StateSpace(matrix, nothing, nothing.T, 0, dt, remove_useless_states=False).poles()
