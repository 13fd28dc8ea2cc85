"""BLAS and LAPACK on C-ordered matrices, real or complex.

Every matrix is an array of floats, and a complex one has two columns for each of its own. The
first argument says how to read them, so one compiled kernel serves both kinds. Read as real, a
complex matrix can also be multiplied by a real one at half the cost. Of a Hermitian or triangular
matrix only the lower triangle counts. The caller holds the library to one thread.
"""

from typing import NamedTuple

from ..runtime import Array, inline, step
from ..runtime.foreign import address_of, fortran

PLAIN, ADJOINT = ord("N"), ord("C")
LEFT, RIGHT = ord("R"), ord("L")  # Fortran sees every matrix transposed.
_LOWER = ord("U")


class Blas(NamedTuple):
    """The routines for one kind of number."""

    parts: int  # Floats in a number.
    gemm: int
    herk: int
    trsm: int
    trmm: int
    potrf: int
    trtri: int


def routines(parts: int, single: bool = False) -> Blas:
    """Return SciPy's routines for real numbers, of one part, or for complex ones, of two."""
    letter, herk = ("ds"[single], "syrk") if parts == 1 else ("zc"[single], "herk")
    names = "gemm", herk, "trsm", "trmm"
    found = [address_of("scipy.linalg.cython_blas", letter + x) for x in names]
    found += [address_of("scipy.linalg.cython_lapack", letter + x) for x in ("potrf", "trtri")]
    return Blas(parts, *found)


@inline
def columns(blas: Blas, a: Array) -> int:
    """Return how many numbers a row holds."""
    return a.shape[1] >> (blas.parts - 1)


@step
def product(blas: Blas, a: Array, a_form: int, b: Array, b_form: int, out: Array) -> None:
    """Write a b, with each factor PLAIN or ADJOINT, into the top left corner of out."""
    lda, ldb, ldc = columns(blas, a), columns(blas, b), columns(blas, out)
    m = len(a) if a_form == PLAIN else lda
    k, n = (len(b), ldb) if b_form == PLAIN else (ldb, len(b))
    fortran(blas.gemm, (b_form, a_form, n, m, k, 1.0, b, ldb, a, lda, 0.0, out, ldc))


@step
def add_gram(blas: Blas, weight: float, a: Array, form: int, out: Array) -> None:
    """Add weight a a^H to out, or weight a^H a if `form` is ADJOINT."""
    lda, ldc = columns(blas, a), columns(blas, out)
    flipped, n, k = (ADJOINT, len(a), lda) if form == PLAIN else (PLAIN, lda, len(a))
    fortran(blas.herk, (_LOWER, flipped, n, k, weight, a, lda, 1.0, out, ldc))


@step
def divide(blas: Blas, c: Array, form: int, side: int, weight: float, b: Array) -> None:
    """Multiply b on that side by weight c^-1, or by weight c^-H, for a triangular c."""
    ldb, ldc = columns(blas, b), columns(blas, c)
    m, n = (len(c), len(b)) if side == RIGHT else (ldb, len(c))
    fortran(blas.trsm, (side, _LOWER, form, PLAIN, m, n, weight, c, ldc, b, ldb))


@step
def invert(blas: Blas, c: Array, info: Array) -> None:
    """Replace a triangular c by its inverse. `info` is one integer."""
    fortran(blas.trtri, (_LOWER, PLAIN, len(c), c, len(c), info))


@step
def times_adjoint(blas: Blas, weight: float, c: Array, b: Array) -> None:
    """Multiply a square b on the right by weight c^H, for a triangular c."""
    M = len(c)
    fortran(blas.trmm, (RIGHT, _LOWER, ADJOINT, PLAIN, M, M, weight, c, M, b, M))


@step
def solve(blas: Blas, c: Array, rows: Array) -> None:
    """Multiply the rows by (c c^H)^-1."""
    divide(blas, c, ADJOINT, RIGHT, 1.0, rows)
    divide(blas, c, PLAIN, RIGHT, 1.0, rows)


@step
def factor(blas: Blas, a: Array, ridge: float, share: float, c: Array, info: Array) -> None:
    """Write c, with c c^H = a + ridge I + share diag(a), for a positive semidefinite a.

    If rounding has left the sum indefinite, `share` grows until it is not. `info` is one integer.
    """
    parts = blas.parts
    for _ in range(20):
        for i in range(len(a)):
            for j in range(parts * (i + 1)):
                c[i, j] = a[i, j]
            c[i, parts * i] += ridge + share * abs(a[i, parts * i])
        info[0] = 0
        fortran(blas.potrf, (_LOWER, len(a), c, columns(blas, c), info))
        if info[0] == 0:
            break
        share = 10.0 * share + 1e-15
