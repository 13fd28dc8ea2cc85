"""Independent problems in the lanes of one vector register.

Our problems are too small for loops over one of them to vectorise well. So a kernel is written as
for one problem, on `Real` values that hold one number for each of several drops, or BSs.
Every operation is then a vector instruction, and no lane ever affects another.

- `widths`: how many lanes there are, and so their precision.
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
    frexp,
    maximum,
    minimum,
    negate,
    sqrt,
    total,
    where,
)
from .vectors import Vector, dot, join, tail, vector
from .views import flat, numbers
from .widths import NARROW, SINGLE, WIDE

__all__ = [
    "NARROW",
    "SINGLE",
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
    "frexp",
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
    "total",
    "vector",
    "vector_table",
    "where",
]
