"""Dates as spreadsheets and MATLAB count them: in days, with the time of day as a fraction."""

from __future__ import annotations

import numpy as np

#: The number of 1 January 1970.
SPREADSHEET_EPOCH = 25569
MATLAB_EPOCH = 719529

_DAYS_TO_2100 = 47482
_MICROSECONDS_A_DAY = 86400e6
_MOST_DECIMALS = 12


def day_epoch(values: np.ndarray) -> int | None:
    """The epoch from which all these numbers would be dates from 1970 to 2099, if there is one."""
    for epoch in (SPREADSHEET_EPOCH, MATLAB_EPOCH):
        if values.min() > epoch and values.max() < epoch + _DAYS_TO_2100:
            return epoch
    return None


def decimals(values: np.ndarray) -> int:
    """The number of decimals with which these numbers seem to have been written."""
    noise = 2 * np.spacing(np.abs(values).max())
    counts = (count for count in range(_MOST_DECIMALS) if np.all(np.abs(values.round(count) - values) <= noise))
    return next(counts, _MOST_DECIMALS)


def microseconds_of_days(days: np.ndarray, epoch: int) -> np.ndarray:
    """Microseconds since the epoch. They are whole milliseconds if they all differ from those only by rounding."""
    microseconds = (days - epoch) * _MICROSECONDS_A_DAY
    rounding = max(10.0 ** -decimals(days), 2 * np.spacing(np.abs(days).max())) * _MICROSECONDS_A_DAY
    whole = microseconds.round(-3)
    return (whole if np.abs(whole - microseconds).max() <= rounding else microseconds.round()).astype(np.int64)
