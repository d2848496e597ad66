"""A robust ridge regression on a few predictors and the weekday, quick enough for every series and lead."""

import numpy as np

from paxcast.data.arrays import Floats, compiled, compiled_sums

DAYS = 546
LEAST_DAYS = 42
RIDGE = 3.0
"""The penalty on a slope, in units of its predictor's variance."""
BOUND = 1.5
"""A residual beyond this many times the median one counts for no more than that."""
ROUNDS = 3
_STRIPE = 56
"""Days are taken this many at a time: whole weeks, and a whole number of the processor's vectors."""
_PLACES = -(-DAYS // _STRIPE) * _STRIPE


@compiled
def huber(x: Floats, y: Floats, first: int) -> Floats:
    """Regress y[day] on x[predictor, day] over the `DAYS` from `first`, leaving out days with a NaN.

    Return an intercept for each weekday, starting with that of `first`, and then the slopes. All are NaN
    with fewer than `LEAST_DAYS`.
    """
    terms = 7 + len(x)
    table, usable, weights = np.empty((len(x) + 1, _PLACES)), np.empty(_PLACES), np.empty(_PLACES)
    equations, ridge, coefficients = np.empty((terms, terms + 1)), np.empty(terms), np.empty(terms)
    residuals, spare, stripe = np.empty(_PLACES), np.empty((2, _PLACES)), np.empty(_STRIPE)
    count = _usable_days(x, y, first, table, usable)
    if count < LEAST_DAYS:
        for term in range(terms):
            coefficients[term] = np.nan
        return coefficients
    for done in range(ROUNDS + 1):
        if done:
            _absolute_residuals(table, coefficients, stripe, residuals)
            bound = BOUND * _median(residuals, usable, spare) + 1e-9
            for at in range(_PLACES):
                weights[at] = usable[at] * bound / (residuals[at] if residuals[at] > bound else bound)
        _normal_equations(table, weights if done else usable, residuals, stripe, equations)
        for term in range(terms):
            if not done:
                total = 0.0
                for weekday in range(7):
                    total += equations[weekday, term]
                ridge[term] = RIDGE * max(equations[term, term] / count - (total / count) ** 2, 0.0) + 1e-6
        _solve(equations, ridge, coefficients)
    return coefficients


@compiled
def _usable_days(x: Floats, y: Floats, first: int, table: Floats, usable: Floats) -> int:
    """Fill `table` with the predictors and then y, and `usable` with 1. Both are 0 on a day with a NaN."""
    for at in range(_PLACES):
        usable[at] = at < DAYS
    for row in range(len(table)):
        values = x[row, first:] if row < len(x) else y[first:]
        for at in range(DAYS):
            table[row, at], usable[at] = values[at], 0.0 if np.isnan(values[at]) else usable[at]
    for row in range(len(table)):
        for at in range(_PLACES):
            table[row, at] = table[row, at] if usable[at] > 0 else 0.0
    count = 0
    for at in range(_PLACES):
        count += usable[at] > 0
    return count


@compiled_sums
def _normal_equations(
    table: Floats, weights: Floats, weighted: Floats, stripe: Floats, equations: Floats
) -> None:
    """Fill the upper triangle of XᵀWX, with XᵀWy as its last column. `weighted` and `stripe` are spare."""
    last = len(table) - 1
    for weekday in range(7):
        for other in range(7):
            equations[weekday, other] = 0.0
    # Row -1 stands for the weekdays themselves.
    for row in range(-1, last + 1):
        for at in range(_PLACES):
            weighted[at] = weights[at] * table[row, at] if row >= 0 else weights[at]
        for at in range(_STRIPE):
            total = 0.0
            for begin in range(0, _PLACES, _STRIPE):
                total += weighted[begin + at]
            stripe[at] = total
        for weekday in range(7):
            total = 0.0
            for begin in range(0, _STRIPE, 7):
                total += stripe[begin + weekday]
            equations[weekday, 7 + row if row >= 0 else weekday] = total
        if not 0 <= row < last:
            continue
        # Three sums at once, because loading the numbers takes longer than multiplying them.
        for a in range(row, last + 1, 3):
            b, c = min(a + 1, last), min(a + 2, last)
            sum_a = sum_b = sum_c = 0.0
            for at in range(_PLACES):
                sum_a += weighted[at] * table[a, at]
                sum_b += weighted[at] * table[b, at]
                sum_c += weighted[at] * table[c, at]
            equations[7 + row, 7 + a], equations[7 + row, 7 + b], equations[7 + row, 7 + c] = (
                sum_a,
                sum_b,
                sum_c,
            )


@compiled
def _solve(equations: Floats, ridge: Floats, solution: Floats) -> None:
    """Eliminate within the upper triangle. With the ridge it is positive definite, and needs no pivoting."""
    terms = len(solution)
    for term in range(terms):
        equations[term, term] += ridge[term]
        # The weekdays have no days in common, and so nothing to eliminate among them.
        for below in range(max(term + 1, 7), terms):
            factor = equations[term, below] / equations[term, term]
            for column in range(below, terms + 1):
                equations[below, np.uint64(column)] -= factor * equations[term, np.uint64(column)]
    for term in range(terms - 1, -1, -1):
        rest = equations[term, terms]
        for column in range(max(term + 1, 7), terms):
            rest -= equations[term, column] * solution[column]
        solution[term] = rest / equations[term, term]


@compiled_sums
def _absolute_residuals(table: Floats, coefficients: Floats, stripe: Floats, residuals: Floats) -> None:
    last = len(table) - 1
    for at in range(_STRIPE):
        stripe[at] = coefficients[at % 7]
    for begin in range(0, _PLACES, _STRIPE):
        for at in range(_STRIPE):
            residuals[begin + at] = table[last, begin + at] - stripe[at]
    for predictor in range(last):
        slope = coefficients[7 + predictor]
        for at in range(_PLACES):
            residuals[at] -= slope * table[predictor, at]
    for at in range(_PLACES):
        residuals[at] = abs(residuals[at])


@compiled
def _median(values: Floats, usable: Floats, spare: Floats) -> float:
    """Quickselect, writing each value to both sides so that the processor has no branch to guess."""
    count = 0
    for at in range(_PLACES):
        spare[0, np.uint64(count)] = values[at]
        count += usable[at] > 0
    rank, even, side, next_above = (count - 1) // 2, count % 2 == 0, 0, np.inf
    while True:
        one, two, three = spare[side, 0], spare[side, count // 2], spare[side, count - 1]
        pivot, below, above = max(min(one, two), min(max(one, two), three)), 0, 0
        own, other = np.uint64(side), np.uint64(1 - side)
        for at in range(count):
            value = spare[own, at]
            spare[own, np.uint64(below)] = spare[other, np.uint64(above)] = value
            below += value < pivot
            above += value > pivot
        if rank < below:
            count, next_above = below, pivot
        elif rank >= count - above:
            rank, count, side = rank - (count - above), above, 1 - side
        elif not even or rank + 1 < count - above:
            return float(pivot)
        else:
            for at in range(above):
                next_above = min(next_above, spare[other, at])
            return float(pivot + next_above) / 2
