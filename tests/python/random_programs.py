"""Seeded random NumPy programs, made of every kind of operation that a traced cost may use.

A line is a template filled with earlier variables. It is kept if NumPy itself runs it, so shapes
and types combine in every way that NumPy allows.
"""

import linecache
import re
import warnings

import freemessage as fm
import numpy as np

DIMENSION = 24

UNARY = """negative absolute sign square reciprocal sqrt cbrt floor ceil trunc rint exp2 expm1 exp
log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh deg2rad
rad2deg isfinite isnan logical_not invert positive"""
BINARY = """add subtract multiply divide floor_divide remainder fmod power hypot maximum minimum
fmax fmin heaviside logaddexp less less_equal greater equal not_equal logical_and logical_or
logical_xor bitwise_and bitwise_or"""
REDUCTIONS = "sum prod mean var std min max ptp any all argmin argmax count_nonzero median"

# $a, $b and $c are any variables, $m a mask, $i integers, and $k one integer.
EXPRESSIONS = """
np.$unary($a); np.$unary($a); np.$binary($a, $b); np.$binary($a, $b); np.$binary($a, $number)
$a + $b; $a - $b; $a * $b; $number * $a; $a / 3; $a // 2; $a % 3; $a ** 2; $a > $b; $a > $number
~$m; $m & ($a > 0); $m + $m; $m * $a; $i + $k; $i * 3 - 1; $i % 4; $i // 2; $i == $k
(3 * $a).astype(int); $a.astype(bool); $i.astype(float); (99 * $a).astype(int).astype(np.uint8) * 3
np.$reduction($a); np.$reduction($a, axis=$axis); np.$reduction($a, axis=$axis, keepdims=True)
$a.sum(axis=(0, -1)); $m.sum($axis); np.add.reduce($a); np.maximum.accumulate($a)
np.multiply.outer($a, $b)
np.cumsum($a, $axis); np.cumprod($a); np.sort($a, $axis); np.quantile($a, [0.3, 1], $axis)
np.diff($a)
np.percentile($a, 40); np.linalg.norm($a); np.linalg.norm($a, 1, axis=$axis)
np.average($a, weights=1 + $m)
$a @ $b; $a @ $b.T; $a.T @ $a; np.dot($a, $b); np.inner($a, $b); np.outer($a, $b); np.vdot($a, $a)
$a @ $constant; $constant @ $a; np.tensordot($a, $b, 1); np.kron($a, $b); np.trace($a)
np.einsum("ij,kj->ik", $a, $b); np.einsum("...i,...i", $a, $b); np.einsum("ij,j,ik->k", $a, $b, $c)
np.einsum("ii->i", $a) + 0; np.einsum("bij,bkj->bik", $a, $a)
$a; $a.T; $a.copy(); $a.ravel(); $a.flatten(); $a.reshape($shape); $a[$slice]; $a[$slice, $slice]
$a[..., None]; $a[None]; $a[$place]; $a[..., $place]; $a[[2, 0, 0]]
$a[:, [True, False, True, True]]
np.roll($a, 2, $axis); np.flip($a); np.tile($a, 2); np.repeat($a, 2, $axis); np.tril($a)
np.diag($a) + 0
np.stack([$a, $b], $axis); np.concatenate([$a, $b], $axis); np.hstack([$a, $b]); np.vstack([$a, $b])
np.append($a, $b); np.insert($a, 1, $number); np.delete($a, 1, $axis); np.pad($a, 1)
np.split($a, 2)[1]
np.swapaxes($a, 0, -1); np.squeeze($a); np.broadcast_to($a, (2, *np.shape($a))) * 1; sum($a)
np.zeros_like($a); np.ones_like(x, shape=$shape); np.zeros_like(x, dtype=int, shape=$shape)
np.full_like($a, $b); $constant + $a; $constant * $a
np.where($m, $a, $b); np.where($m, $i, 2); np.select([$m], [$a], $number); np.clip($a, -0.5, $b)
np.round($a, 1); np.polyval([2, 0, 1], $a); np.interp($a, [-1, 0, 2], [3, 1, 2])
np.interp($a, np.linspace(-2, 2, 40), np.cos(np.arange(40)))
np.searchsorted(np.linspace(-2, 2, 21), $a)
$a[$k]; $a[$i]; $a[:, $k]; $a[..., $i]; $a[$k, $slice]; $a[$i, $k]; $a[$k, None, $i]; $a[1, :, $i]
$a[np.arange(len($i)), $i]; fm.take($constant, $k); np.take($a, $i); np.take($a, $i, axis=$axis)
np.take_along_axis($a, np.argmax($a, $axis, keepdims=True), $axis)
fm.loop(3, lambda t, s: s * 0.5 + t * $b, $a + 0.0 * $b)
fm.loop($a, lambda row, s: s + np.sum(row), 0)
fm.loop(3, lambda t, s: (s[1], s[0] + np.sum($b[t])), (1.0 * $a, 2.0 * $a))[1]
fm.loop(2, lambda t, s: np.flip(s), $a)
fm.loop(2, lambda t, s: fm.loop(2, lambda u, r: r + u * t, s), 1 * $a)
fm.while_loop(lambda s: np.sum(abs(s)) > 1, lambda s: s * 0.6, 1.0 * $a, 9)
fm.while_loop(lambda s: s[0] < $k, lambda s: (s[0] + 1, s[1] + $a), (0, 0.0 * $a))[1]
"""
STATEMENTS = """
$a += $b; $a -= $number; $a *= $b; $a /= 2; $i += $m; $m |= $a > 0; $a[$slice] += $b
$a[$place] *= 2
$a[$slice] = $b; $a[$place] = $b; $a[..., $place] = $number; $a[$m] = $number; $a[$m] = $k
$a[[1, 0]] = $b
$a[$k] = $b; $a[$i] = $b; $a[:, $k] = $b; $a[$k] += 1; $a[$i] += $number; $a[$k, $i] = $number
$a.sort(); $a.sort(0); a1.fill($number); np.add($b, $c, out=$a); np.add.at(a9, $i, $b)
np.add.at(a8, $i, 1)
np.copyto($a, $b); np.fill_diagonal($a, $number); $a[...] = $a[::-1]
fm.loop(3, lambda t, s: $a.__setitem__(t, s) or s + np.sum($a), 0.5)
"""
FIRST = """a0 = x[:4] * 1; a1 = x[4:16].reshape(3, 4); a2 = x.reshape(2, 3, 4).copy(); a3 = x[0]
a4 = np.sin(np.outer(x[:5], x[5:9])); a5 = x[:20] > 0; a6 = np.argmax(x[:3]); a7 = a0 > 0
a8 = (x[8:11] > 0) * 2 - (x[11:14] > 0); a9 = np.cos(np.outer(x[:20], x[4:]))"""
CHOICES = {
    "unary": UNARY.split(),
    "binary": BINARY.split(),
    "reduction": REDUCTIONS.split(),
    "number": ["2", "-1", "0.7", "0", "1", "True"],
    "axis": ["0", "1", "-1"],
    "place": ["0", "1", "-1"],
    "slice": ["1:", ":2", "::2", "::-1", ":", "1:18"],
    "shape": ["-1", "(4, -1)", "(2, 2)", "(3, 4)", "20", "(2, -1, 2)"],
    "constant": [
        "np.array([1.5, 0, -2, 1])",
        "np.arange(12).reshape(4, 3)",
        "np.eye(20, k=1)",
        "np.cos(np.arange(80.0)).reshape(20, 4)",
    ],
}


def listed(text):
    return [part.strip() for part in re.split("[;\n]", text) if part.strip()]


def run(lines, x):
    names = {"np": np, "fm": fm, "x": x.copy()}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        exec("\n".join(lines), names)
    return {name: value for name, value in names.items() if re.fullmatch(r"a\d+", name)}


def filled(template, variables, rng):
    def of_kind(kinds, ndim=None):
        return [
            name
            for name, value in variables.items()
            if value.dtype.kind in kinds and ndim in (None, value.ndim)
        ]

    pools = {"m": of_kind("b"), "i": of_kind("i"), "k": of_kind("i", 0), **CHOICES}
    chosen = {}
    return re.sub(
        r"\$(\w+)",
        lambda hole: chosen.setdefault(hole[1], rng.choice(pools.get(hole[1], list(variables)))),
        template,
    )


def is_plain(value):
    """Whether NumPy keeps it to full precision, and a test can afford to compare it."""
    return (
        isinstance(value, (np.ndarray, np.generic))
        and 0 < value.size <= 400
        and value.dtype in (float, int, bool, np.uint8)
        and np.all(abs(value * 1.0) < 1e9)
    )


def random_program(seed, points, templates):
    """A function of x that returns its variables. It has a line for each template, where NumPy
    accepts one at all the points."""
    rng, lines = np.random.default_rng(seed), listed(FIRST)
    for template in templates:
        variables = run(lines, points[0])
        target = "" if template in listed(STATEMENTS) else f"a{len(variables)} = "
        for _ in range(40):
            try:
                line = target + filled(template, variables, rng)
                if all(all(map(is_plain, run([*lines, line], x).values())) for x in points):
                    lines.append(line)
                    break
            except (ValueError, TypeError, IndexError, AttributeError, OverflowError, fm.Error):
                pass
    names = ", ".join(run(lines, points[0]))
    text = "def program(x):\n" + "".join(f"    {line}\n" for line in [*lines, f"return {names}"])
    file, scope = f"<program {seed}>", {"np": np, "fm": fm}
    linecache.cache[file] = (len(text), None, text.splitlines(True), file)
    exec(compile(text, file, "exec"), scope)
    return scope["program"], text
