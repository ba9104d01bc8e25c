"""Pickled messages between an owner and its child. Per run, `multiprocessing.Connection` costs several times this."""

import os
import pickle
from typing import Any

_LENGTH_BYTES = 8


class Channel:
    """It never reads ahead, so `poll` on its descriptor tells whether a message waits."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        os.set_blocking(descriptor, True)  # A socket is not, once anyone has called `socket.setdefaulttimeout`.

    def send(self, message: object) -> None:
        data = pickle.dumps(message)
        rest = memoryview(len(data).to_bytes(_LENGTH_BYTES) + data)
        while rest:
            rest = rest[os.write(self.descriptor, rest) :]

    def receive(self) -> Any:
        """Raises `EOFError` if the other end has closed, in the middle of a message too."""
        return pickle.loads(self._read(int.from_bytes(self._read(_LENGTH_BYTES))))

    def _read(self, size: int) -> bytes:
        chunks = []
        while size:
            if not (chunk := os.read(self.descriptor, min(size, 2**20))):
                raise EOFError
            chunks.append(chunk)
            size -= len(chunk)
        return b"".join(chunks)

    def close(self) -> None:
        os.close(self.descriptor)
