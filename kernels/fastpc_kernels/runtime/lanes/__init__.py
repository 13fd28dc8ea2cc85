"""Four or eight independent problems in the lanes of one vector register.

Our problems are too small for loops over one of them to vectorise well. So a kernel is written as
for one problem, on `Real` values that hold one number for each of several drops, or BSs.
Every operation is then a vector instruction, and no lane ever affects another.

- `values`: arithmetic and comparisons. A comparison gives a `Mask`, and `where` replaces `if`.
- `vectors`: short vectors of `Real`, for the cones.
- `tables`: arrays of either, and moving data between them and NumPy arrays.
- `blocks`: moving whole drops at once.
- `views`: a table as flat, or as plain numbers.
- `groups`: claiming a drop for each lane.

All but `vectors` also take plain floats and arrays, so one source serves both.
"""

from .blocks import gather_drop, scatter_drop
from .tables import (
    NARROW,
    WIDE,
    Index,
    Length,
    Table,
    gather,
    other,
    rows,
    scatter,
    spread,
    table,
    vector_table,
)
from .values import (
    Mask,
    Real,
    any_lane,
    broadcast,
    maximum,
    minimum,
    negate,
    sqrt,
    where,
)
from .vectors import Vector, dot, join, tail, vector
from .views import flat, numbers

__all__ = [
    "NARROW",
    "WIDE",
    "Index",
    "Length",
    "Mask",
    "Real",
    "Table",
    "Vector",
    "any_lane",
    "broadcast",
    "dot",
    "flat",
    "gather",
    "gather_drop",
    "join",
    "maximum",
    "minimum",
    "negate",
    "numbers",
    "other",
    "rows",
    "scatter",
    "scatter_drop",
    "spread",
    "sqrt",
    "table",
    "tail",
    "vector",
    "vector_table",
    "where",
]
