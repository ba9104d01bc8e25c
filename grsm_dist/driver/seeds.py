"""The map from streams to simulator seeds. Stored studies depend on it, so it must never change.

Each macro-replicate has its own shuffle of the numbers 1 to 2^31 - 2. A kind of run and a stream name a place in
it, so different streams never share a seed, and no search touches the seeds of the runs that judge it.

A study that reuses runs has another shuffle, and a seed of theirs that still turns up gives way to a spare one.
"""

import hashlib
import itertools
from collections.abc import Iterable

import numpy as np

from grsm_dist.store.rows import CHECKPOINT, CONFIRMATION, KKT, POSTREPLICATE, VERIFICATION

STREAMS = 2**28
SEARCH = "search"
_KINDS = {SEARCH: 0, POSTREPLICATE: 1, CONFIRMATION: 2, KKT: 3, CHECKPOINT: 4, VERIFICATION: 5}
_SPARE = 7
_SEEDS = 2**31 - 2
_MASK = 2**31 - 1


class TakenSeeds:
    """The seeds of reused runs."""

    def __init__(self, seeds: Iterable[int]) -> None:
        self.ranks = {seed: rank for rank, seed in enumerate(sorted(set(seeds)))}
        self.salt = f"/{hashlib.sha256(str(list(self.ranks)).encode()).hexdigest()}" if self.ranks else ""
        """It also keeps the study off the seeds of the rows that its sources hold and it left out."""


class Seeds:
    def __init__(self, study_seed: int, macroreplicate: int, taken: TakenSeeds | None = None) -> None:
        self._entropy, self._taken = (study_seed, macroreplicate), taken.ranks if taken else {}
        name = f"{study_seed}/{macroreplicate}{taken.salt if taken else ''}"
        digest = hashlib.blake2b(name.encode(), digest_size=12).digest()
        self._keys = [int.from_bytes(digest[start : start + 4]) for start in (0, 4, 8)]

    def of(self, kind: str, stream: int) -> int:
        if not 0 <= stream < STREAMS:
            raise ValueError(f"stream {stream} is out of range")
        seed = self._at(_KINDS[kind] * STREAMS + stream)
        if seed not in self._taken:
            return seed
        # Each taken seed has spare places of its own, so two streams still never share one.
        spares = map(self._at, itertools.count(_SPARE * STREAMS + self._taken[seed], len(self._taken)))
        return next(spare for spare in spares if spare not in self._taken)

    def _at(self, value: int) -> int:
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
