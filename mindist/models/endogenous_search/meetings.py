"""What happens when two traders meet. Holdings are measured in nodes, and a type is a pair (z, β).

The marginal value M = ∂V/∂h is piecewise linear, so a trade depends only on the two types and on the sum
of their holdings. Expectations over partners are then convolutions.
"""

import numpy as np

from mindist.tools import Array, kernel

NO_TRADE = 1e-7


@kernel
def integrate(marginal: Array, step: float) -> Array:
    """V less its value at the lowest node."""
    value = np.zeros_like(marginal)
    for kind in range(len(marginal)):
        for i in range(1, marginal.shape[1]):
            value[kind, i] = value[kind, i - 1] + step * (marginal[kind, i - 1] + marginal[kind, i]) / 2
    return value


@kernel
def split(marginal: Array, value: Array, one: int, other: int, step: float) -> Array:
    """For each sum of holdings: what `one` keeps (eq. 2), the common marginal value, and each side's value."""
    first, second = marginal[one], marginal[other]
    count = len(first)
    result = np.empty((4, 2 * count - 1))
    i = 0
    for total in range(2 * count - 1):
        low, high = max(0, total - count + 1), min(count - 1, total)
        i = max(i, low)
        while i < high and first[i + 1] >= second[total - i - 1]:
            i += 1
        j = total - i
        gain = first[i] - second[j]
        if i < high and gain > 0:
            share = gain / (gain - first[i + 1] + second[j - 1])
            common = first[i] + share * (first[i + 1] - first[i])
        else:
            # At a corner the margin is that of the trader who is not at a bound.
            share = 0.0
            bound = (i == count - 1 and gain > 0) or (i == 0 and gain < 0)
            common = second[j] if bound else first[i]
        result[0, total] = i + share
        result[1, total] = common
        result[2, total] = value[one, i] + step * share * (first[i] + common) / 2
        result[3, total] = value[other, j] - step * share * (second[j] + common) / 2
    return result


@kernel
def expectations(marginal: Array, partners: Array, step: float) -> tuple[Array, Array, Array]:
    """For each state, the mean surplus S̄ and post-trade margin of a meeting; and the law of states after one."""
    kinds, count = marginal.shape
    value = integrate(marginal, step)
    surplus, margin, after = np.zeros((kinds, count)), np.zeros((kinds, count)), np.zeros((kinds, count + 1))
    for one in range(kinds):
        for other in range(one, kinds):
            trade = split(marginal, value, one, other, step)
            joint, pairs = trade[2] + trade[3], np.zeros(2 * count - 1)
            _correlate(partners[other], joint, surplus[one])
            _correlate(partners[other], trade[1], margin[one])
            for j in range(count):
                _add(partners[other, j], partners[one], pairs[j : j + count])
            _deposit(trade[0], pairs, after[one])
            if other != one:
                _correlate(partners[one], joint, surplus[other])
                _correlate(partners[one], trade[1], margin[other])
                _deposit(np.arange(2 * count - 1) - trade[0], pairs, after[other])
    mass = partners.sum()
    return surplus - mass * value - (partners * value).sum(), margin, after[:, :count].copy()


@kernel
def trade_statistics(marginal: Array, partners: Array, step: float) -> Array:
    """For each state, the means over partners of |q|, q, q², p and p², where q is sold at the price p (eq. 3)."""
    kinds, count = marginal.shape
    value, nodes = integrate(marginal, step), np.arange(count) * 1.0
    means = np.zeros((5, kinds, count))
    for one in range(kinds):
        size, sold, sold2, price, price2 = means[0, one], means[1, one], means[2, one], means[3, one], means[4, one]
        own_value, own_margin = value[one], marginal[one]
        for other in range(kinds):
            trade = split(marginal, value, one, other, step)
            difference = trade[3] - trade[2]
            for j in range(count):
                weight, partner_value = partners[other, j], value[other, j]
                kept, gap = trade[0, j : j + count], difference[j : j + count]
                for i in range(count):
                    q = (nodes[i] - kept[i]) * step
                    bargained, idle = (own_value[i] + gap[i] - partner_value) / (2 * q), own_margin[i]
                    p = bargained if abs(q) > NO_TRADE else idle
                    size[i] += weight * abs(q)
                    sold[i] += weight * q
                    sold2[i] += weight * q * q
                    price[i] += weight * p
                    price2[i] += weight * p * p
    return means


@kernel
def _correlate(weights: Array, by_total: Array, out: Array) -> None:
    for j in range(len(weights)):
        _add(weights[j], by_total[j : j + len(out)], out)


@kernel
def _add(weight: float, values: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] += weight * values[i]


@kernel
def _deposit(positions: Array, masses: Array, out: Array) -> None:
    """Share each mass between the two nodes around its position, which keeps the mean."""
    for total in range(len(positions)):
        node = int(positions[total])
        share = positions[total] - node
        out[node] += masses[total] * (1 - share)
        out[node + 1] += masses[total] * share
