"""Speed, always measured beside a baseline in the same run.

Each part takes a scenario and the share of its full length to run, and yields a table's rows. Some
also take another installation, and measure it by turns with this one.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

Row = dict[str, object]
Program = Sequence[str]  # the words that run a satcts


def p50_p99_us(seconds: ArrayLike) -> tuple[float, float]:
    median, tail = 1e6 * np.percentile(np.asarray(seconds, float), [50, 99])
    return float(median), float(tail)
