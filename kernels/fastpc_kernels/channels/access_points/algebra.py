"""Complex linear algebra on flat tables of lanes. Number n has its two parts at 2n and 2n + 1."""

from ...numerics.sums import four_from
from ...runtime import Array, inline, step
from ...runtime.lanes import Real, Table, maximum, sqrt
from ...runtime.windows import window

_SLAB = 24
Tile = tuple[Real, Real, Real, Real, Real, Real, Real, Real]


@inline
def times_adjoint(matrix: Array, x: Table, start: int, out: Table, to: int) -> None:
    """Write matrix^H x, for one plain square matrix, real or complex."""
    if len(matrix) == 4 and matrix.shape[1] == 4:  # With a constant, the loops are unrolled.
        _times_adjoint(window(matrix, 0, 4, 4), x, start, out, to)
    else:
        _times_adjoint(matrix, x, start, out, to)


@inline
def _times_adjoint(matrix: Array, x: Table, start: int, out: Table, to: int) -> None:
    N = len(matrix)
    if N == 1:  # It is real.
        out[2 * to], out[2 * to + 1] = matrix[0, 0] * x[2 * start], matrix[0, 0] * x[2 * start + 1]
    elif matrix.shape[1] == N:
        for a in range(0, N, 4):
            b, c, d = four_from(a, N)
            ar, ai, br, bi, cr, ci, dr, di = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
            for m in range(N):
                re, im = x[2 * (start + m)], x[2 * (start + m) + 1]
                ar, ai = ar + matrix[m, a] * re, ai + matrix[m, a] * im
                br, bi = br + matrix[m, b] * re, bi + matrix[m, b] * im
                cr, ci = cr + matrix[m, c] * re, ci + matrix[m, c] * im
                dr, di = dr + matrix[m, d] * re, di + matrix[m, d] * im
            put(out, to + d, dr, di)
            put(out, to + c, cr, ci)
            put(out, to + b, br, bi)
            put(out, to + a, ar, ai)
    else:
        for a in range(N):
            ar, ai = 0.0, 0.0
            for m in range(N):
                re, im = x[2 * (start + m)], x[2 * (start + m) + 1]
                ar += matrix[m, 2 * a] * re + matrix[m, 2 * a + 1] * im
                ai += matrix[m, 2 * a] * im - matrix[m, 2 * a + 1] * re
            put(out, to + a, ar, ai)


@inline
def add_turned(a: Array, cos: Real, sin: Real, out: Table, to: int) -> None:
    """Add a plain real vector times cos + i sin."""
    _add(out, to, a[0] * cos, a[0] * sin)  # One antenna then needs no loop.
    for m in range(1, len(a)):
        _add(out, to + m, a[m] * cos, a[m] * sin)


@inline
def put(table: Table, n: int, real: Real, imag: Real) -> None:
    table[2 * n], table[2 * n + 1] = real, imag


@inline
def squared(table: Table, n: int) -> Real:
    return table[2 * n] * table[2 * n] + table[2 * n + 1] * table[2 * n + 1]


@inline
def _tile(x: Table, a: int, b: int, c: int, d: int, count: int, stride: int) -> Tile:
    """Return the sums of x[row + m] conj(x[column + m]), for rows a and b, and columns c and d."""
    acr, aci, adr, adi, bcr, bci, bdr, bdi = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for step_number in range(count):
        m = step_number * stride
        ar, ai, br, bi = x[2 * (a + m)], x[2 * (a + m) + 1], x[2 * (b + m)], x[2 * (b + m) + 1]
        cr, ci, dr, di = x[2 * (c + m)], x[2 * (c + m) + 1], x[2 * (d + m)], x[2 * (d + m) + 1]
        acr, aci = acr + ar * cr + ai * ci, aci + ai * cr - ar * ci
        adr, adi = adr + ar * dr + ai * di, adi + ai * dr - ar * di
        bcr, bci = bcr + br * cr + bi * ci, bci + bi * cr - br * ci
        bdr, bdi = bdr + br * dr + bi * di, bdi + bi * dr - br * di
    return acr, aci, adr, adi, bcr, bci, bdr, bdi


@step
def gram(x: Table, size: int, apart: int, count: int, stride: int, c: Table) -> None:
    """Write the lower triangle of c, (size, size), with the inner products of `size` vectors of x.

    The vectors start `apart`, and have `count` entries at this stride. Tiles of 2 by 2 share their
    loads, and an odd last row is its own neighbour. A slab of six rows stays in the first cache.
    """
    for n in range(2 * size * size):
        c[n] = 0.0
    slabs = (count + _SLAB - 1) // _SLAB
    for slab in range(slabs):
        start = slab * count // slabs
        length, start = (slab + 1) * count // slabs - start, start * stride
        for top in range(0, size, 6):
            for j in range(0, min(top + 6, size), 2):
                l = min(j + 1, size - 1)
                for i in range(max(top, j), min(top + 6, size), 2):
                    k = min(i + 1, size - 1)
                    rows = (
                        start + i * apart,
                        start + k * apart,
                        start + j * apart,
                        start + l * apart,
                    )
                    tile = _tile(x, rows[0], rows[1], rows[2], rows[3], length, stride)
                    _add(c, i * size + j, tile[0], tile[1])
                    if l > j:
                        _add(c, i * size + l, tile[2], tile[3])
                    if k > i:
                        _add(c, k * size + j, tile[4], tile[5])
                        _add(c, k * size + l, tile[6], tile[7])


@inline
def _add(table: Table, n: int, real: Real, imag: Real) -> None:
    put(table, n, table[2 * n] + real, table[2 * n + 1] + imag)


@step
def factor_gram(c: Table, size: int) -> None:
    """Replace a Gram matrix G by the lower c with c c^H = I + G. The diagonal gets 1 / c."""
    for i in range(0, size, 2):
        k = min(i + 1, size - 1)
        for j in range(0, i + 1, 2):
            l = min(j + 1, size - 1)
            a, b, d, e = (
                2 * (i * size + j),
                2 * (i * size + l),
                2 * (k * size + j),
                2 * (k * size + l),
            )
            given = c[a], c[a + 1], c[b], c[b + 1], c[d], c[d + 1], c[e], c[e + 1]
            done = _tile(c, i * size, k * size, j * size, l * size, j, 1)
            first = _pivot(given[0] - done[0]) if j == i else c[2 * (j * size + j)]
            ir, ii = (given[0] - done[0]) * first, (given[1] - done[1]) * first
            kr, ki = (given[4] - done[4]) * first, (given[5] - done[5]) * first
            put(c, k * size + j, kr, ki)
            if j == i:
                c[2 * (k * size + k)] = _pivot(given[6] - done[6] - kr * kr - ki * ki)
                c[2 * (i * size + i)] = first
                break
            put(c, i * size + j, ir, ii)
            lr, li, second = c[2 * (l * size + j)], c[2 * (l * size + j) + 1], c[2 * (l * size + l)]
            real, imag = (
                given[2] - done[2] - ir * lr - ii * li,
                given[3] - done[3] - ii * lr + ir * li,
            )
            put(c, i * size + l, real * second, imag * second)
            real, imag = (
                given[6] - done[6] - kr * lr - ki * li,
                given[7] - done[7] - ki * lr + kr * li,
            )
            put(c, k * size + l, real * second, imag * second)


@inline
def _pivot(excess: Real) -> Real:
    return 1.0 / sqrt(1.0 + maximum(excess, 0.0))  # Rounding must not take it under 1.


@step
def solve(c: Table, size: int, first: int, y: Table) -> None:
    """Overwrite y, which is zero before `first`, with (c c^H)^-1 y."""
    for i in range(first, size):
        real, imag = y[2 * i], y[2 * i + 1]
        for m in range(first, i):
            cr, ci = c[2 * (i * size + m)], c[2 * (i * size + m) + 1]
            real -= cr * y[2 * m] - ci * y[2 * m + 1]
            imag -= cr * y[2 * m + 1] + ci * y[2 * m]
        put(y, i, real * c[2 * (i * size + i)], imag * c[2 * (i * size + i)])
    for i in range(size - 1, -1, -1):
        real, imag = y[2 * i] * c[2 * (i * size + i)], y[2 * i + 1] * c[2 * (i * size + i)]
        put(y, i, real, imag)
        for m in range(i):
            cr, ci = c[2 * (i * size + m)], c[2 * (i * size + m) + 1]
            put(y, m, y[2 * m] - cr * real - ci * imag, y[2 * m + 1] - cr * imag + ci * real)


@step
def mix(x: Table, rows: int, n: int, y: Table, out: Table) -> None:
    """Write the sum of conj(y[s]) x[s], over the first rows of x, each of n entries."""
    for m in range(2 * n):
        out[m] = 0.0
    for a in range(0, rows, 2):
        b = min(a + 1, rows - 1)
        ar, ai, br, bi = y[2 * a], y[2 * a + 1], y[2 * b] * (b - a), y[2 * b + 1] * (b - a)
        for m in range(n):
            pr, pi = x[2 * (a * n + m)], x[2 * (a * n + m) + 1]
            qr, qi = x[2 * (b * n + m)], x[2 * (b * n + m) + 1]
            real = out[2 * m] + ar * pr + ai * pi + br * qr + bi * qi
            put(out, m, real, out[2 * m + 1] + ar * pi - ai * pr + br * qi - bi * qr)


@step
def gains(u: Table, x: Table, first: int, stop: int, n: int, out: Table) -> None:
    """Write u^H x[k] for these rows of x, each of n entries."""
    for a in range(first, stop, 4):
        b, c, d = four_from(a, stop)
        ar, ai, br, bi, cr, ci, dr, di = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for m in range(n):
            re, im = u[2 * m], u[2 * m + 1]
            ar, ai = _add_product(ar, ai, re, im, x, a * n + m)
            br, bi = _add_product(br, bi, re, im, x, b * n + m)
            cr, ci = _add_product(cr, ci, re, im, x, c * n + m)
            dr, di = _add_product(dr, di, re, im, x, d * n + m)
        put(out, d, dr, di)
        put(out, c, cr, ci)
        put(out, b, br, bi)
        put(out, a, ar, ai)


@inline
def _add_product(real: Real, imag: Real, re: Real, im: Real, x: Table, n: int) -> tuple[Real, Real]:
    return real + re * x[2 * n] + im * x[2 * n + 1], imag + re * x[2 * n + 1] - im * x[2 * n]
