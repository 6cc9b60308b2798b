"""Interchangeable predictors: alike in the data, each sometimes in the model, seldom together."""

import numpy as np

from blockmix._runtime.arrays import Floats, Ints
from blockmix._runtime.blas import one_blas_thread
from blockmix._targets.regression.problem import Summary

_LEAST_PIP = 0.05
_LEAST_CORRELATION = 0.7
_MOST_LIFT = 0.5  # P(both are in), over what independence would give.
_CHUNK = 2**16


def interchangeable(summary: Summary, correlations: Floats) -> list[tuple[Ints, float]]:
    """Disjoint groups in which every pair qualifies, each with P(some member is in)."""
    live = np.flatnonzero(summary.pip >= _LEAST_PIP)
    alike = np.abs(correlations[np.ix_(live, live)]) >= _LEAST_CORRELATION
    np.fill_diagonal(alike, False)
    paired = alike.any(axis=1)
    live, alike = live[paired], alike[np.ix_(paired, paired)]
    if not len(live):
        return []
    joint = _joint_inclusion(summary, live)
    shortfall = np.outer(joint.diagonal(), joint.diagonal()) - joint
    linked = alike & (joint < _MOST_LIFT * (shortfall + joint))
    groups = []
    while linked.any():
        group = list(divmod(int(np.where(linked, shortfall, 0).argmax()), len(live)))
        while (open_to := linked[group].all(axis=0)).any():
            group.append(int(np.where(open_to, shortfall[group].sum(axis=0), 0).argmax()))
        linked[group] = linked[:, group] = False
        members = np.sort(live[group])
        groups.append((members, _any_inclusion(summary, members)))
    return sorted(groups, key=lambda group: -group[1])


def _joint_inclusion(summary: Summary, predictors: Ints) -> Floats:
    joint = np.zeros((len(predictors), len(predictors)))
    shifts = (predictors % 8).astype(np.uint8)
    with one_blas_thread():
        for start in range(0, len(summary.weights), _CHUNK):
            rows = slice(start, start + _CHUNK)
            bits = summary.models[rows][:, predictors // 8] >> shifts & 1
            scaled = bits * np.sqrt(summary.weights[rows, None])
            joint += scaled.T @ scaled
    return joint


def _any_inclusion(summary: Summary, predictors: Ints) -> float:
    present = np.zeros(len(summary.weights), np.uint8)
    for j in predictors.tolist():
        present |= summary.models[:, j // 8] & (1 << j % 8)
    return min(float(summary.weights[present > 0].sum()), 1.0)
