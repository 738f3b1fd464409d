"""Problems whose blocks are known, written without the package."""

from itertools import product
from math import comb

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import lfilter

from . import definitions

# name: (sizes of the distinct blocks, their copies, matrices, weak diagonal axes beside them)
PLANTED = {
    "graded": ((8, 7, 6, 5, 4, 3, 2, 1, 1, 1), 1, 10, 0),
    "inside 200": ((8, 7, 6, 5, 4, 3, 2, 1, 1, 1), 1, 10, 162),
    "two matrices": ((20, 15, 10, 5, 5, 3, 2), 1, 2, 0),
    "three matrices": ((5, 4, 3, 2, 1), 1, 3, 0),
    "repeated": ((4, 3, 2), (3, 2, 4), 4, 0),
}


def hermitian(rng, n, dtype=float):
    half = rng.standard_normal((n, n)) + (
        1j * rng.standard_normal((n, n)) if dtype is complex else 0
    )
    return half + half.conj().T


def planted(name, noise, seed, dtype=float):
    """Return Q·blockdiag(E + Eᴴ, ...)·Qᴴ + noise·(B + Bᴴ), the planted columns and their sizes."""
    distinct, copies, count, weak = PLANTED[name]
    rng, kinds = np.random.default_rng(seed), np.repeat(range(len(distinct)), copies)
    sizes = tuple(distinct[kind] for kind in kinds)
    n = sum(sizes) + weak
    Q, stack = definitions.random_axes(rng, n, n, dtype), []
    for _ in range(count):
        blocks = [hermitian(rng, size, dtype) for size in distinct]
        rest = np.diag(0.2 * rng.standard_normal(weak))
        matrix = block_diag(*(blocks[kind] for kind in kinds), rest)
        stack.append(Q @ matrix @ Q.conj().T + noise * hermitian(rng, n, dtype))
    return np.array(stack), Q[:, : sum(sizes)], sizes


def heaviest_blocks(A, axes, size, count):
    """The objective of the best `count` planted blocks, whose axes are the rows of `axes`."""
    entries = (abs(axes @ A @ axes.conj().T) ** 2).sum(axis=0)
    blocks = entries.reshape(-1, size, len(axes) // size, size).sum(axis=(1, 3)).diagonal()
    return np.sort(blocks)[-count:].sum()


def cube(d):
    """Return the generators of the d-cube's Terwilliger algebra, its sizes and its types.

    The blocks are those of Schrijver (2005).
    """
    corners = np.array(list(product([0, 1], repeat=d)))
    adjacency = (corners[:, None] != corners).sum(axis=2) == 1
    copies = [comb(d, j) - (comb(d, j - 1) if j else 0) for j in range(d // 2 + 1)]
    sizes = tuple(d + 1 - 2 * j for j, count in enumerate(copies) for _ in range(count))
    return np.array([adjacency, np.diag(d - 2 * corners.sum(axis=1))], float), sizes, len(copies)


def pattern_stack(*matrices):
    """Return the 0/1 matrices of the coarsest pattern that holds these and I, and its square."""
    rng, n = np.random.default_rng(0), len(matrices[0])

    def classes(*parts):
        entries = np.stack([np.ravel(part) for part in parts], axis=1)
        return np.unique(entries, axis=0, return_inverse=True)[1].reshape(n, n)

    pattern, count = classes(np.eye(n), *matrices), -1
    while pattern.max() > count:
        count = pattern.max()
        values = rng.integers(2**20, size=count + 1).astype(float)[pattern]
        pattern = classes(pattern, values @ values)
    return (pattern == np.arange(count + 1)[:, None, None]).astype(float)


def polarity(q):
    """Return the pattern of the polarity graph over PG(2, q), its sizes and its types."""
    points = np.array([p for p in product(range(q), repeat=3) if next(filter(None, p), 0) == 1])
    adjacency = (points @ points.T % q == 0) & ~np.eye(len(points), dtype=bool)
    return pattern_stack(adjacency), (3,) + (2,) * ((q * q + q - 2) // 2), (q + 3) // 2


def disguised(stack, noise, rng):
    """Return the stack in a random basis, with symmetric noise of that share of its norm."""
    n = stack.shape[1]
    Q, errors = definitions.random_axes(rng, n, n), np.array([hermitian(rng, n) for _ in stack])
    return Q @ stack @ Q.T + noise * np.linalg.norm(stack) / np.linalg.norm(errors) * errors


def subspace_sources(count, rng):
    """Return independent sources: a sphere, a circle, a scale mixture, uniform and Laplace."""
    sphere, circle, mixture = (rng.standard_normal((count, size)) for size in (3, 2, 2))
    on_spheres = [part / np.linalg.norm(part, axis=1, keepdims=True) for part in (sphere, circle)]
    mixture *= np.sqrt(rng.exponential(size=(count, 1)))
    return [*on_spheres, mixture, rng.uniform(-1, 1, (count, 1)), rng.laplace(size=(count, 1))]


def common_covariances(model, p, rng):
    """Return three covariances under one of Flury's models, and the first one's axes as rows."""
    axes, steps = definitions.random_axes(rng, p, p), np.arange(p)
    q = int(model[4:-1]) if model.startswith("cpc(") else p
    covariances = []
    for group in range(3):
        wobble = 1 if model == "equality" else 1.35 ** ((steps + group) % 3 - 1)
        own = (
            axes @ block_diag(np.eye(q), definitions.random_axes(rng, p - q, p - q))
            if group
            else axes
        )
        covariances.append(own * 2.5**-steps * wobble @ own.T)
    return np.array(covariances), axes.T


def groups_with(covariances, size, rng, tails=None):
    """Return rows and labels with these covariances: normal, or t on `tails` degrees."""
    rows = rng.standard_normal((len(covariances), size, covariances.shape[1]))
    if tails:
        rows *= np.sqrt((tails - 2) / rng.chisquare(tails, (len(covariances), size, 1)))
    X = rows @ np.linalg.cholesky(covariances).transpose(0, 2, 1)
    return np.vstack(X), np.repeat(range(len(covariances)), size)


def sample_covariances(variances, sizes, rng):
    """Return the covariances of normal groups whose true ones have these diagonals."""
    return np.array(
        [
            np.cov(rng.standard_normal((size, len(own))) * np.sqrt(own), rowvar=False)
            for own, size in zip(variances, sizes, strict=True)
        ]
    )


def one_group_turned(degrees, p, rng):
    """Return five covariances with common axes, but for the first two axes of group 3."""
    axes, turn = definitions.random_axes(rng, p, p), np.eye(p)
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn[:2, :2] = [[cosine, -sine], [sine, cosine]]
    variances = 3.0 ** -np.arange(p) * np.exp(0.2 * rng.standard_normal((5, p)))
    frames = [axes @ turn if group == 3 else axes for group in range(5)]
    return np.array([own * d @ own.T for own, d in zip(frames, variances, strict=True)])


def nonstationary(rng, n=32, epochs=100, length=200, block=1, dtype=float):
    """Return (epochs, channels, times) of sources whose power changes, and their mixing."""

    def normal(*shape):
        real = rng.standard_normal(shape)
        return real + 1j * rng.standard_normal(shape) if dtype is complex else real

    shape = (epochs, n // block, block)
    sources = normal(*shape, length) * np.exp(rng.standard_normal((*shape, 1)))
    if block > 1:
        sources = normal(*shape, block) @ sources
    sources, mixing = sources.reshape(epochs, n, length), normal(n, n)
    return mixing @ (sources / sources.std(axis=(0, 2))[:, None]), mixing


def with_artefact(epochs, rng):
    """Add noise of 30 times the deviation to one epoch, along three directions."""
    spoilt, (_, n, length) = epochs.copy(), epochs.shape
    spoilt[7] += (
        30 * epochs.std() * definitions.random_axes(rng, n, 3) @ rng.standard_normal((3, length))
    )
    return spoilt


def resonances(rng, n, count=20_000, noise=0.1):
    """Return AR(2) sources under a mixing of condition 5 and white noise, and that mixing."""
    angles = np.pi * np.arange(1, n + 1) / (n + 1)
    sources = np.array(
        [lfilter([1], [1, -1.8 * np.cos(own), 0.81], rng.standard_normal(count)) for own in angles]
    )
    mixing = (
        definitions.random_axes(rng, n, n)
        * np.linspace(1, 5, n)
        @ definitions.random_axes(rng, n, n)
    )
    X = (mixing @ (sources / sources.std(axis=1, keepdims=True))).T
    return X + noise**0.5 * X.std() * rng.standard_normal(X.shape), mixing
