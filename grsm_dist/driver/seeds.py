"""The map from streams to simulator seeds. Stored studies depend on it, so it must never change.

Each macro-replicate has its own shuffle of the numbers 1 to 2^31 - 2. A kind of run and a stream name a place in
it, so different streams never share a seed, and no search touches the seeds of the runs that judge it.
"""

import hashlib

import numpy as np

from grsm_dist.store.rows import CHECKPOINT, CONFIRMATION, KKT, POSTREPLICATE, VERIFICATION

STREAMS = 2**28
SEARCH = "search"
_KINDS = {SEARCH: 0, POSTREPLICATE: 1, CONFIRMATION: 2, KKT: 3, CHECKPOINT: 4, VERIFICATION: 5}
_SEEDS = 2**31 - 2
_MASK = 2**31 - 1


class Seeds:
    def __init__(self, study_seed: int, macroreplicate: int) -> None:
        self._entropy = study_seed, macroreplicate
        digest = hashlib.blake2b(f"{study_seed}/{macroreplicate}".encode(), digest_size=12).digest()
        self._keys = [int.from_bytes(digest[start : start + 4]) for start in (0, 4, 8)]

    def of(self, kind: str, stream: int) -> int:
        if not 0 <= stream < STREAMS:
            raise ValueError(f"stream {stream} is out of range")
        value = _KINDS[kind] * STREAMS + stream
        while True:
            # Each step is one-to-one on 31 bits. Repeating until the value is in range keeps it so on that range.
            for key in self._keys:
                value = (value + key) * 0x2C1B3C6D & _MASK
                value ^= value >> 15
            if value < _SEEDS:
                return value + 1

    def for_method(self, iteration: int) -> np.random.Generator:
        return self._generator(SEARCH, iteration)

    def for_kkt(self) -> np.random.Generator:
        return self._generator(KKT, 0)

    def _generator(self, kind: str, number: int) -> np.random.Generator:
        study_seed, macroreplicate = self._entropy
        return np.random.default_rng(
            np.random.SeedSequence(study_seed, spawn_key=(macroreplicate, _KINDS[kind], number))
        )
