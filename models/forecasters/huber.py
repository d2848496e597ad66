"""A robust ridge regression on a few predictors and the weekday, quick enough for every series and lead."""

import numpy as np

from paxcast.data.arrays import Floats, Ints, compiled, compiled_sums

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
_LARGEST = int(np.float64(np.inf).view(np.int64))


@compiled
def huber(x: Floats, y: Floats, firsts: Ints) -> Floats:
    """Regress y[model, day] on x[model, predictor, day] over the `DAYS` from each of `firsts`.

    Return [model, first, term]: an intercept for each weekday, starting with the first day's, and then the
    slopes. Days with a NaN are left out, and fewer than `LEAST_DAYS` give NaN.
    """
    terms = 7 + x.shape[1]
    table, usable, weights = np.empty((x.shape[1] + 1, _PLACES)), np.empty(_PLACES), np.empty(_PLACES)
    equations, ridge = np.empty((terms, terms + 1)), np.empty(terms)
    residuals, stripe = np.empty(_PLACES), np.empty(_STRIPE)
    fitted = np.full((len(x), len(firsts), terms), np.nan)
    for model in range(len(x)):
        for window, first in enumerate(firsts):
            count, coefficients = (
                _usable_days(x[model], y[model], first, table, usable),
                fitted[model, window],
            )
            if count < LEAST_DAYS:
                continue
            for done in range(ROUNDS + 1):
                if done:
                    _absolute_residuals(table, usable, coefficients, stripe, residuals)
                    _weigh(residuals, count, weights)
                _normal_equations(table, weights if done else usable, residuals, stripe, equations)
                if not done:
                    _penalties(equations, count, ridge)
                _solve(equations, ridge, coefficients)
    return fitted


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
def _penalties(equations: Floats, count: int, ridge: Floats) -> None:
    """Fill `ridge` from the unweighted equations, in which the weekdays' rows add up to each term's sum."""
    for term in range(len(ridge)):
        total = 0.0
        for weekday in range(7):
            total += equations[weekday, term]
        ridge[term] = RIDGE * max(equations[term, term] / count - (total / count) ** 2, 0.0) + 1e-6


@compiled
def _solve(equations: Floats, ridge: Floats, solution: Floats) -> None:
    """Gaussian elimination. With the ridge the matrix is positive definite, and needs no pivoting."""
    terms = len(solution)
    for term in range(terms):
        equations[term, term] += ridge[term]
    # The weekdays have no days in common, and so nothing to eliminate among them.
    for row in range(7, terms):
        for above in range(row):
            equations[row, above] = equations[above, row] / equations[above, above]
        for column in range(row, terms + 1):
            rest = equations[row, column]
            for above in range(row):
                rest -= equations[row, above] * equations[above, column]
            equations[row, column] = rest
    for term in range(terms - 1, -1, -1):
        rest = equations[term, terms]
        for column in range(max(term + 1, 7), terms):
            rest -= equations[term, column] * solution[column]
        solution[term] = rest / equations[term, term]


@compiled_sums
def _absolute_residuals(
    table: Floats, usable: Floats, coefficients: Floats, stripe: Floats, residuals: Floats
) -> None:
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
        residuals[at] = abs(residuals[at]) if usable[at] > 0 else np.inf


@compiled
def _weigh(residuals: Floats, count: int, weights: Floats) -> None:
    """A day that is left out has an infinite residual, and so no weight."""
    bound = BOUND * _median(residuals, count) + 1e-9
    for at in range(_PLACES):
        weights[at] = bound / (residuals[at] if residuals[at] > bound else bound)


@compiled
def _median(residuals: Floats, count: int) -> float:
    """Return the median of the `count` smallest, by bisection on their bits.

    Numbers that are not negative sort as their bits do. Twenty counts are quicker than one selection.
    """
    bits, rank, low, high = residuals.view(np.int64), (count - 1) // 2, -1, _LARGEST
    while high - low > 1:
        middle = low + (high - low) // 2
        below = _count_up_to(bits, middle)
        low, high = (middle, high) if below <= rank else (low, middle)
        if below == rank:
            break
    lower = _next_above(bits, low)
    upper = lower if _count_up_to(bits, lower) > count // 2 else _next_above(bits, lower)
    return float(np.int64(lower).view(np.float64) + np.int64(upper).view(np.float64)) / 2


@compiled
def _count_up_to(values: Ints, limit: int) -> int:
    count = 0
    for at in range(_PLACES):
        count += values[at] <= limit
    return count


@compiled
def _next_above(values: Ints, limit: int) -> int:
    least = _LARGEST
    for at in range(_PLACES):
        least = min(least, values[at] if values[at] > limit else _LARGEST)
    return least
