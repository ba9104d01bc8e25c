"""The noise of the test problems."""

import hashlib
import struct
from collections.abc import Sequence
from statistics import NormalDist

_QUANTILE = NormalDist().inv_cdf


def normals(count: int, seed: int, point: Sequence[float], common: bool) -> list[float]:
    """Independent standard normal numbers, decided by the seed alone if `common`, and else by seed and point."""
    # A hash is much quicker than seeding a generator.
    key = b"%d:" % seed + (b"" if common else struct.pack(f"<{len(point)}d", *point))
    words = struct.unpack(f"<{count}Q", hashlib.shake_128(key).digest(8 * count))
    return [_QUANTILE(((word >> 12) + 0.5) / 2**52) for word in words]
