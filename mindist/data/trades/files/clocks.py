"""Times of day, read from the bytes of a column of text."""

from typing import Any

import numpy as np
import pyarrow as pa

from mindist.problem.support.kernels import kernel

EMPTY, UNREADABLE = -1, -2
_ZERO, _COLON, _POINT = b"0:."


def clocks(text: pa.Array) -> Any:
    """Microseconds since midnight, or else `EMPTY` or `UNREADABLE`."""
    _, offsets, data = text.buffers()
    ends = np.frombuffer(offsets, np.int32)[text.offset : text.offset + len(text) + 1]
    return _microseconds(ends, np.frombuffer(data or b"", np.uint8))


@kernel
def _microseconds(ends: Any, data: Any) -> Any:
    """H:MM:SS or HHMMSS, which may lack leading zeros, with a fraction after a point or as six more digits."""
    found = np.full(len(ends) - 1, EMPTY, np.int64)
    for row in range(len(found)):
        whole, digits, colons, fraction, scale, readable = 0, 0, 0, 0, -1, True
        for at in range(ends[row], ends[row + 1]):
            digit: Any = np.int64(data[at]) - _ZERO
            if 0 <= digit <= 9 and scale < 0:
                whole, digits = 10 * whole + digit, digits + 1
            elif 0 <= digit <= 9:
                fraction, scale = fraction + digit * scale, scale // 10
            elif data[at] == _POINT and scale < 0:
                scale = 100_000
            elif data[at] == _COLON and scale < 0:
                colons += 1
            else:
                readable = False
        if digits == 12 and scale < 0:
            whole, fraction, digits = whole // 10**6, whole % 10**6, 6
        hours, minutes, seconds = whole // 10_000, whole // 100 % 100, whole % 100
        shaped = 0 < digits <= 6 and (colons == 0 or (colons == 2 and digits >= 5))
        if readable and shaped and hours < 24 and minutes < 60 and seconds < 60:
            found[row] = ((hours * 60 + minutes) * 60 + seconds) * 10**6 + fraction
        elif ends[row + 1] > ends[row]:
            found[row] = UNREADABLE
    return found
