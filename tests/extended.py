"""Numbers with more digits and more range than a double, for the oracles.

They are long doubles where those are longer. On Windows and Apple silicon they are not, and arrays
of decimals take their place. Those are far slower, and NumPy's `isnan` does not take them.
"""

import decimal
import os

import numpy as np

NATIVE = np.finfo(np.longdouble).eps < 1e-18 and not os.environ.get("FASTPC_TEST_DECIMALS")
_CONTEXT = decimal.Context(prec=30, traps=[])


def Long(value):
    """Return a number or an array in extended precision."""
    if NATIVE:
        return np.longdouble(value)
    with np.errstate(all="ignore"):
        return np.frompyfunc(Decimal, 1, 1)(np.asarray(value))


def isnan(values):
    return np.asarray(values != values)


def _operator(operation, reflected=False):
    def method(self, other):
        if isinstance(other, np.ndarray):
            return NotImplemented
        return Decimal(
            operation(Decimal(other), self) if reflected else operation(self, Decimal(other))
        )

    return method


def _comparison(*signs):
    def method(self, other):
        if isinstance(other, np.ndarray):
            return NotImplemented
        return np.bool_(float(_CONTEXT.compare(self, Decimal(other))) in signs)

    return method


class Decimal(decimal.Decimal):
    """A decimal that mixes with floats, has the methods that NumPy calls, and never raises."""

    def __new__(cls, value):
        if type(value) is cls:
            return value
        return super().__new__(cls, value.item() if isinstance(value, np.generic) else value)

    __add__ = __radd__ = _operator(_CONTEXT.add)
    __mul__ = __rmul__ = _operator(_CONTEXT.multiply)
    __sub__, __rsub__ = (_operator(_CONTEXT.subtract, flip) for flip in (False, True))
    __truediv__, __rtruediv__ = (_operator(_CONTEXT.divide, flip) for flip in (False, True))
    __pow__, __rpow__ = (_operator(_CONTEXT.power, flip) for flip in (False, True))
    __lt__, __le__, __gt__, __ge__ = map(_comparison, (-1, -1, 1, 1), (-1, 0, 1, 0))

    def __neg__(self):
        return Decimal(self.copy_negate())

    def __abs__(self):
        return Decimal(self.copy_abs())

    def sqrt(self):
        return Decimal(_CONTEXT.sqrt(self))

    def exp(self):
        return Decimal(_CONTEXT.exp(self))

    def log(self):
        return Decimal(_CONTEXT.ln(self))

    def log1p(self):
        return self * (1 - self / 2 + self * self / 3) if abs(self) < 1e-8 else (1 + self).log()

    def expm1(self):
        return self * (1 + self / 2 + self * self / 6) if abs(self) < 1e-8 else self.exp() - 1
