"""What a centralized algorithm may ask of a model, whether structured or dense.

In both, SINR = signal * rho / (1 + F rho). Vectors have the shape (L, K). `like` and `d` are one
drop index, for NumPy arrays, or one per lane.

new_model(source, like)             allocate; the source is `Gains` or `Given`
load(source, d, model)              fill the model, including `model.signal`, with drop d
apply(model, rho, out)              out = F rho; out must not be rho
apply_transposed(model, y, out)     out = F' y; out must not be y
entry(model, l, k, i, t)            F[(l, k), (i, t)]
new_factors(model, like)            allocate
factor(model, need, factors)        factor N = I - diag(need) F; true if N^-1 is non-negative
solve(factors, v, out)              out = N^-1 v; out may be v
solve_transposed(factors, v, out)   out = N'^-1 v; out may be v
"""

from typing import Any, TypeAlias

from ..channels import lemma_1 as channel
from ..channels.lemma_1 import Gains, Structured
from ..runtime import by_type
from . import dense, structured
from .dense import Dense, Given

Source: TypeAlias = Gains | Given
Model: TypeAlias = Any  # Structured or Dense
Factors: TypeAlias = structured.Factors | dense.Factors

new_model = by_type({Gains: channel.new_model, Given: dense.new_model})
load = by_type({Gains: channel.load, Given: dense.load})
apply = by_type({Structured: structured.apply, Dense: dense.apply})
apply_transposed = by_type({Structured: structured.apply_transposed, Dense: dense.apply_transposed})
entry = by_type({Structured: structured.entry, Dense: dense.entry})
new_factors = by_type({Structured: structured.new_factors, Dense: dense.new_factors})
factor = by_type({Structured: structured.factor, Dense: dense.factor})
solve = by_type({structured.Factors: structured.solve, dense.Factors: dense.solve})
solve_transposed = by_type(
    {structured.Factors: structured.solve_transposed, dense.Factors: dense.solve_transposed}
)
