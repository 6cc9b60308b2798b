"""Annealed importance sampling (Neal, 2001), written for each of two models, as a baseline.

Runs go side by side in vector registers. A tenth of the time goes to pilots, which space the
temperatures so that every stretch adds as much to the variance of the log weights.
"""

import math
import time

import numba
import numpy as np
from scipy.special import expit, logit, logsumexp

RUNS = 64
STRETCHES = 40


def estimate(anneal, seconds, rng):
    """ln Z and its standard error. `anneal` gives each run's log weight after each step."""
    knots, steps = np.linspace(0, 1, STRETCHES + 1), STRETCHES
    anneal(knots, rng)  # To compile it.
    start = time.process_time()

    def run(steps):
        betas = np.interp(np.linspace(0, STRETCHES, steps + 1), range(STRETCHES + 1), knots)
        return anneal(betas, rng)

    while time.process_time() - start < seconds / 20:
        began, steps = time.process_time(), 2 * steps
        spreads = np.diff(run(steps)[:: steps // STRETCHES], axis=0).std(axis=1)
        pace = (time.process_time() - began) / steps
        lengths = np.append(0, np.cumsum(spreads + spreads.mean() / 20))
        knots = np.interp(np.linspace(0, lengths[-1], STRETCHES + 1), lengths, knots)
    logs = run(int((start + seconds - time.process_time()) / pace))[-1]
    weights = np.exp(logs - logs.max())
    return logsumexp(logs) - math.log(RUNS), weights.std(ddof=1) / weights.mean() / math.sqrt(RUNS)


def torus(side, coupling):
    """From the uniform law, by sweeps of Metropolis updates in which a tenth are skipped."""

    def anneal(betas, rng):
        spins = rng.integers(2, size=(side * side, RUNS), dtype=np.int32)
        logs = np.full((len(betas), RUNS), side * side * math.log(2))
        _sweeps(side, coupling * betas, spins, rng.integers(1, 2**32, RUNS, np.uint32), logs)
        return logs

    return anneal


@numba.njit(fastmath=True)
def _sweeps(side, couplings, spins, seeds, logs):
    u, i32 = np.uint32, np.int32
    unlike, new = np.zeros(RUNS, i32), np.zeros(RUNS, i32)
    for j in range(side * side):
        for k in (j // side * side + (j + 1) % side, (j + side) % side**2):
            unlike += spins[j] ^ spins[k]
    for step in range(1, len(couplings)):
        gain = couplings[step] - couplings[step - 1]
        logs[step] = logs[step - 1] + gain * (2 * side * side - 2 * unlike)
        # Without skips, a hot sweep would flip every spin and forget nothing.
        always = 0.9 * 2**31
        one, none = np.exp(-np.array([4, 8]) * couplings[step]) * always
        limits = i32(none), i32(one), i32(always)
        for j in range(side * side):
            first = j // side * side
            here, left, right = (
                spins[j],
                spins[first + (j - 1) % side],
                spins[first + (j + 1) % side],
            )
            up, down = spins[(j - side) % side**2], spins[(j + side) % side**2]
            for r in range(RUNS):
                seed = u(seeds[r] ^ u(seeds[r] << u(13)))
                seed = u(seed ^ u(seed >> u(17)))
                seeds[r] = seed = u(seed ^ u(seed << u(5)))
                s = here[r]
                count = i32(
                    i32(s ^ left[r]) + i32(s ^ right[r]) + i32(s ^ up[r]) + i32(s ^ down[r])
                )
                limit = limits[0] if count == 0 else limits[1] if count == 1 else limits[2]
                flip = i32(i32(seed >> u(1)) < limit)
                new[r] = s ^ flip
                unlike[r] += i32(flip * i32(4 - 2 * count))
            for r in range(RUNS):
                here[r] = new[r]


def machine(weights, fields, biases):
    """From independent visible units with the model's own means, by alternating Gibbs steps
    (Salakhutdinov and Murray, 2008). The hidden units are summed out of the weights."""
    weights, fields, biases = (part.astype(np.float32) for part in (weights, fields, biases))

    def drawn(odds, rng):
        return (rng.random(odds.shape, np.float32) * (1 + np.exp(-odds)) < 1).astype(np.float32)

    rng = np.random.default_rng(0)
    hidden = drawn(np.zeros((256, len(biases)), np.float32), rng)
    for _ in range(100):
        hidden = drawn(drawn(hidden @ weights.T + fields, rng) @ weights + biases, rng)
    base = logit(expit(hidden @ weights.T + fields).mean(axis=0).clip(0.01, 0.99))
    gap = (fields - base).astype(float)

    def anneal(betas, rng):
        logs = np.empty((len(betas), RUNS))
        logs[0] = np.logaddexp(0, base.astype(float)).sum() + len(biases) * math.log(2)
        visible, betas = drawn(np.tile(base, (RUNS, 1)), rng), betas.tolist()
        for step, beta in enumerate(betas[1:]):
            inputs = (visible @ weights + biases).astype(float)
            gains = np.log((1 + np.exp(beta * inputs)) / (1 + np.exp(betas[step] * inputs)))
            logs[step + 1] = logs[step] + gains.sum(axis=1) + (beta - betas[step]) * (visible @ gap)
            hidden = beta * drawn(beta * inputs, rng)
            visible = drawn(hidden @ weights.T + (base + beta * (fields - base)), rng)
        return logs

    return anneal
