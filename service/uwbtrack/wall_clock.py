"""The present time, in the unit in which all times are stored."""

import time


def now_us() -> int:
    return time.time_ns() // 1000
