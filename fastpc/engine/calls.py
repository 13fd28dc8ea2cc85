"""Runs on one small drop, kept ready for callers who solve one after another.

A `Call` keeps what cannot have changed since the last run: the model's settings and limits, which
are immutable, and the shapes. The gains and every other array are taken anew each time.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from fastpc_kernels.runtime.lanes import WIDE
from fastpc_kernels.runtime.queue import new_queue
from fastpc_kernels.runtime.threads import Kernel

from ..inputs.checks import Shape
from .pieces import Piece, Tails, tails_of
from .problem import Axes, Bundle, In, Problem

_MOST_CALLS = 16  # For one problem's settings.
_MOST_NUMBERS = 2**20  # Larger outputs must pass the memory guard.
_WORTH_BINDING = 8  # Runs. Finding a kernel's machine code costs as much as that many dispatches.
_LIMITS, _LANES = object(), object()  # Kinds of input.
_ONE, _only_drop = slice(0, 1), itemgetter(0)
_QUEUE = new_queue(drops=1, threads=1)


class _Layout(NamedTuple):
    """The outputs of a run on one drop."""

    axes: list[Axes]
    shapes: list[Shape]
    dtypes: list[Any]
    fills: list[tuple[int, float]]  # Which outputs start with a value, and that value.
    is_small: bool


@lru_cache(maxsize=64)
def _layout(tails: Tails, outputs: Any) -> _Layout:
    shapes = [(1, *tails[out.axes]) for out in outputs]
    return _Layout(
        [out.axes for out in outputs],
        shapes,
        [np.dtype(out.dtype) for out in outputs],
        [(n, out.fill) for n, out in enumerate(outputs) if out.fill is not None],
        sum(map(math.prod, shapes)) <= _MOST_NUMBERS,
    )


class Call:
    """A kernel, with a source, kinds of input and outputs that fix the types of its arguments."""

    def __init__(
        self, driver: Any, problem: Problem, source: Bundle, kinds: list[Any], outputs: Any
    ) -> None:
        self.source, self.limits, self.kinds, self.outputs = source, problem.limits, kinds, outputs
        self._driver, self._runs = driver, 0
        self._start: Callable[..., None] = driver.run
        self._tails = tails_of(problem)
        in_slots = self._tails if problem.order is None else tails_of(problem, in_slots=True)
        self.layout = _layout(in_slots, tuple(outputs))
        self._ready = self._prepare(problem)

    def _prepare(self, problem: Problem) -> tuple[Any, Piece, list[Any], Any]:
        piece = Piece(problem, _ONE, self._tails)
        limits = piece.arguments([problem.limits])[0] if _LIMITS in self.kinds else None
        return problem.order, piece, piece.arguments(self.source.members), limits

    def run(self, problem: Problem, inputs: Sequence[Any]) -> list[Any]:
        order, piece, members, limits = self._ready  # One read, since threads may share the call.
        if order is not problem.order:
            self._ready = order, piece, members, limits = self._prepare(problem)
        if problem.gains is not None:
            members = [piece.array(problem.gains), *members]
        args = [_QUEUE.copy(), self.source.kind._make(members)]
        for given in inputs:
            if given is problem.limits:
                given = limits
            elif type(given) is In:
                given = piece.array(given)
            args.append(given)
        axes, shapes, dtypes, fills, _ = self.layout
        arrays = list(map(np.empty, shapes, dtypes))
        for n, fill in fills:
            arrays[n].fill(fill)
        self._start(*args, *arrays)
        self._runs += 1
        if self._runs == _WORTH_BINDING and type(self._driver) is Kernel:
            self._start = self._driver.bound(*args, *arrays)
        if piece.slots is not None:
            arrays = list(map(piece.slots.leave, arrays, axes))
        return list(map(_only_drop, arrays))


def call_for(
    driver: Any, problem: Problem, source: Bundle, inputs: Sequence[Any], outputs: Any
) -> Call | None:
    """Return the call for these arguments, or None if it is large or their types are unknown."""
    kinds: list[Any] = []
    for given in inputs:
        kind = type(given)
        if given is problem.limits:
            kinds.append(_LIMITS)
        elif kind is In:
            kinds.append(given.axes)
        elif kind is float or kind is bool or (kind is int and abs(given) < 2**63):
            kinds.append(kind)
        elif given is WIDE:
            kinds.append(_LANES)
        else:
            return None
    calls = problem.calls
    assert calls is not None
    call = calls.get(driver)
    if (
        call is None
        or call.source is not source
        or call.limits is not problem.limits
        or call.kinds != kinds
        or call.outputs != outputs
    ):
        if len(calls) >= _MOST_CALLS:
            calls.clear()
        call = calls[driver] = Call(driver, problem, source, kinds, outputs)
    return call if call.layout.is_small else None
