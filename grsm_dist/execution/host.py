"""The process that a simulator lives in. It answers its owner's requests, one run at a time."""

import os
import sys
import time
from multiprocessing.connection import Connection

from grsm_dist.execution.calling import Caller


def serve(descriptor: int) -> None:
    os.set_inheritable(descriptor, False)
    owner = Connection(descriptor)
    try:
        caller = Caller(*owner.recv())
        caller.load()
        owner.send(None)  # Loading is over, and a run's time may start.
        while True:
            point, seed = owner.recv()
            started, clock = time.time(), time.perf_counter()
            result = caller.call(point, seed)
            seconds = time.perf_counter() - clock
            sys.stdout.flush()
            sys.stderr.flush()
            owner.send((tuple(result), started, seconds))
    except (EOFError, ConnectionError):
        return
