"""Fill codes that no list foresees: round or all-nines values that stand far from all the others."""

import re

import numpy as np

REPEATS = 3  # a value seen this often is no accident
_MANY_VALUES = 20  # enough distinct values to show how far a variable ranges
_DIGIT_RUN = re.compile(r"9{2,}|999+[0-8]|([1-8])\1{3,}")
_MOST_CODES_AT_AN_END = 3


def _digits(value: float) -> str:
    """The significant digits of a value in single precision: "999" for -99.9, and "1" for 1000."""
    return f"{abs(value):.5e}".split("e")[0].replace(".", "").rstrip("0")


def looks_like_code(value: float, *, in_kelvin: bool) -> bool:
    """Whether a value is round, like -1000 or 2500, or a run of one digit. Zero counts only as a temperature."""
    digits = _digits(value)
    is_round = len(digits) == 1 or (len(digits) == 2 and abs(value) >= 1000)
    return (abs(value) >= 1 and (is_round or bool(_DIGIT_RUN.fullmatch(digits)))) or (
        value == 0 and in_kelvin
    )


def outlying_codes(values: np.ndarray, *, in_kelvin: bool) -> list[float]:
    """The codes among finite values.

    >>> outlying_codes(np.array([2.0, 3, -1000, 5000]), in_kelvin=False)
    [-1000.0, 5000.0]
    """
    distinct, counts = np.unique(values, return_counts=True)
    suspects = set()
    for end in (range(len(distinct)), reversed(range(len(distinct)))):
        for depth, at in zip(range(_MOST_CODES_AT_AN_END), end, strict=False):
            if not looks_like_code(distinct[at], in_kelvin=in_kelvin) or (depth and abs(distinct[at]) < 99):
                break
            suspects.add(at)
    is_data = ~np.isin(np.arange(len(distinct)), list(suspects))
    codes = []
    # Work outwards from zero: a suspect accepted as data widens the range that the next is compared with.
    for at in sorted(suspects, key=lambda at: abs(distinct[at])):
        if _stands_apart(float(distinct[at]), counts[at], distinct[is_data].astype(float), counts[is_data]):
            codes.append(float(distinct[at]))
        else:
            is_data[at] = True
    return codes


def _stands_apart(code: float, count: int, others: np.ndarray, counts: np.ndarray) -> bool:
    """Whether a value is too far from the sorted, distinct `others` to be one of them.

    The yardstick is how far they reach from their median on that side; if they are few, their size.
    """
    if not others.size:
        return code <= -1000
    if others[0] < code < others[-1]:
        return False
    median = others[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    nearest = others[0 if code < median else -1]
    many, repeated = others.size >= _MANY_VALUES, count >= REPEATS
    is_run = bool(_DIGIT_RUN.fullmatch(_digits(code)))
    gap, reach = abs(code - nearest), abs(nearest - median) if many else np.abs(others).max()
    if code == 0:
        return bool(others[0] > 150 and np.ptp(others) < 150)  # as no temperature difference is
    if code > 0:  # rain and floods have long tails, and may well be 100
        least = (9 if repeated else 99) if is_run else (200 if repeated else 1000)
        if code >= 300 and 0 < 100 * reach < gap:
            return True
        return code >= least and reach > 0 and gap > (3 if is_run or (many and repeated) else 10) * reach
    if code > -100:  # -1 or -9 is a code only below a variable that is never negative
        floored = many and repeated and others[0] == 0 and counts[0] >= REPEATS
        dwarfs = repeated and others[0] >= 0 and gap > 10 * others[-1] > 0
        return dwarfs or (is_run and gap > 2 * reach) or (floored and (is_run or gap > reach))
    return gap > (1 if code <= -1000 and others[0] >= 0 else 2 if repeated or is_run else 3) * reach
