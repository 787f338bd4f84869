"""The smooth functions of the C library: their values, their derivatives, and where they have a given slope.

Each is convex or concave on either side of zero, or of a multiple of π/2. No derivative is written with cancellation.
"""

import math

import numpy as np

from ..compiling import light_kernel
from ..rounding import EPS
from .directed import Range

# The name of each curve in NumPy. Only a power uses the argument `exponent`.
CURVES = "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh exp expm1 log log1p sqrt cbrt power".split()  # noqa: SIM905
SIN, COS, TAN, ARCSIN, ARCCOS, ARCTAN, SINH, COSH, TANH, ARCSINH, EXP, EXPM1, LOG, LOG1P, SQRT, CBRT, POWER = range(17)

# Twice the 8 units in the last place by which docs/guarantee.md lets the C library err.
LIBRARY_ERROR = 16 * EPS
# More than the same where a result underflows, times the largest exponent by which a derivative multiplies it.
LIBRARY_UNDERFLOW, LARGEST_EXPONENT = 2.0**-1000, 2.0**20


@light_kernel
def value(curve: int, x: float, exponent: float) -> float:
    if curve <= TAN:
        return np.sin(x) if curve == SIN else np.cos(x) if curve == COS else np.tan(x)
    if curve <= ARCTAN:
        return np.arcsin(x) if curve == ARCSIN else np.arccos(x) if curve == ARCCOS else np.arctan(x)
    if curve <= TANH:
        return np.sinh(x) if curve == SINH else np.cosh(x) if curve == COSH else np.tanh(x)
    if curve <= EXPM1:
        return np.arcsinh(x) if curve == ARCSINH else np.exp(x) if curve == EXP else np.expm1(x)
    if curve <= SQRT:
        return np.log(x) if curve == LOG else np.log1p(x) if curve == LOG1P else np.sqrt(x)
    if curve == POWER:
        return np.power(x, exponent)
    # Numba's cube root is this power, whose exponent is rounded. A step of Newton's method makes up for that.
    root = np.copysign(np.power(abs(x), 1 / 3), x)
    return root - (root - x / (root * root)) / 3 if x else root


@light_kernel
def derivative(curve: int, x: float, exponent: float) -> float:
    if curve <= TAN:
        return np.cos(x) if curve == SIN else -np.sin(x) if curve == COS else 1 + np.tan(x) * np.tan(x)
    if curve <= ARCCOS:
        return (1.0 if curve == ARCSIN else -1.0) / np.sqrt((1 - x) * (1 + x))
    if curve == ARCTAN:
        return 1 / (1 + x * x) if abs(x) < 1e150 else 1 / x / x
    if curve <= COSH:
        return np.cosh(x) if curve == SINH else np.sinh(x)
    if curve == TANH:
        decay = np.exp(-2 * abs(x))
        return 4 * decay / ((1 + decay) * (1 + decay))
    if curve == ARCSINH:
        return 1 / np.hypot(1.0, x)
    if curve <= EXPM1:
        return np.exp(x)
    if curve <= SQRT:
        return 1 / (x if curve == LOG else 1 + x if curve == LOG1P else 2 * np.sqrt(x))
    if curve == CBRT:
        return value(curve, x, exponent) / x / 3
    # Below a half, exponent − 1 may be rounded, and the power would magnify that.
    return exponent * (np.power(x, exponent - 1) if exponent >= 0.5 else np.power(x, exponent) / x)


@light_kernel
def tangent_point(curve: int, slope: float, side: float, exponent: float) -> float:
    """Where the curve has this slope, on the piece that holds the point `side`. It need not be exact, or a number."""
    if curve == SIN:
        turns = np.floor(side / math.pi)
        # π − π would cancel for a small angle.
        return -np.arccos(slope) if turns == -1 else turns * math.pi + np.arccos(-slope if turns % 2 else slope)
    if curve <= TAN:
        turns = np.rint(side / math.pi)
        if curve == COS:
            return turns * math.pi + np.arcsin(slope if turns % 2 else -slope)
        return turns * math.pi + np.copysign(np.arctan(np.sqrt(slope - 1)), side - turns * math.pi)
    if curve == COSH:
        return np.arcsinh(slope)
    if EXP <= curve <= LOG1P:
        return np.log(slope) if curve <= EXPM1 else 1 / slope if curve == LOG else 1 / slope - 1
    if curve <= ARCTAN:
        distance = np.sqrt(1 / slope - 1 if curve == ARCTAN else 1 - 1 / (slope * slope))
    elif curve <= TANH:
        distance = np.arccosh(slope if curve == SINH else 1 / np.sqrt(slope))
    elif curve == ARCSINH:
        distance = np.sqrt(1 / (slope * slope) - 1)
    else:
        power = exponent if curve == POWER else 0.5 if curve == SQRT else 1 / 3
        distance = np.power(abs(slope / power), 1 / (power - 1))
    return np.copysign(distance, side)


@light_kernel
def range_at(curve: int, x: float, exponent: float) -> Range:
    """Bounds on a library function's exact value at x. They keep the sign, and are exact at such points as exp 0."""
    found = value(curve, x, exponent)
    if (x == 0 and curve != ARCCOS) or (x == 1 and curve in (ARCCOS, LOG)) or (abs(x) == 1 and curve >= SQRT):
        return np.rint(found), np.rint(found)
    error = LIBRARY_ERROR * abs(found) + LIBRARY_UNDERFLOW
    if math.copysign(1.0, found) > 0:
        return max(found - error, 1.0 if curve == COSH else 0.0), min(found + error, _ceiling(curve))
    return max(found - error, -1.0 if curve == EXPM1 else -_ceiling(curve)), min(found + error, 0.0)


@light_kernel
def _ceiling(curve: int) -> float:
    return 1.0 if curve in (SIN, COS, TANH) else math.inf


@light_kernel
def is_defined(curve: int, bounds: Range, exponent: float) -> bool:
    """Whether the whole range lies in the curve's domain, but for the poles of the tangent."""
    lower, upper = bounds
    if curve in (ARCSIN, ARCCOS):
        return lower >= -1 and upper <= 1
    if LOG <= curve <= SQRT:
        return lower > 0 if curve == LOG else lower > -1 if curve == LOG1P else lower >= 0
    if curve == POWER:
        return (lower >= 0 or exponent == np.floor(exponent)) and (exponent >= 0 or lower > 0 or upper < 0)
    return True
