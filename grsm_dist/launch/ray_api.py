"""The HTTP interface of Ray Jobs.

Ray's own client is not used: it waits for ever on a silent server, and lets RAY_ADDRESS override the profile.
"""

import hashlib
import http.client
import json
import os
import urllib.error
import urllib.request
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from grsm_dist.errors import ClusterError, InputError

_SECONDS = 15
_TOKEN_MEND = "Put the cluster's token in RAY_AUTH_TOKEN, or in the file that the profile's token_file names"


def find_token(token_file: str | None) -> str:
    """The profile's token, or else the one that Ray itself would use. Empty if there is none."""
    if not token_file and os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        return ""
    source, token = "RAY_AUTH_TOKEN", "" if token_file else os.environ.get("RAY_AUTH_TOKEN", "").strip()
    if not token:
        named = token_file or os.environ.get("RAY_AUTH_TOKEN_PATH")
        source = named or os.path.expanduser("~/.ray/auth_token")
        try:
            with Path(source).open("rb") as file:
                token = file.read(2**14).decode("utf-8-sig", errors="replace").strip()
        except OSError as error:
            if named:
                raise InputError(f"cannot read the token in {source}: {error.strerror}") from None
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{source}: must hold the token alone, on one line")
    return token


@dataclass(frozen=True)
class RayApi:
    address: str
    token: str = field(repr=False)

    @property
    def seal(self) -> str:
        """Shows that this token was meant for this address, and does not give the token away."""
        return hashlib.pbkdf2_hmac("sha256", self.token.encode(), self.address.encode(), 100_000).hex()

    def get(self, path: str) -> dict[str, Any] | None:
        """None if there is no such thing."""
        return self._request("GET", path, None, "application/json")

    def post(self, path: str, fields: dict[str, Any]) -> None:
        self._send("POST", path, json.dumps(fields).encode(), "application/json")

    def put(self, path: str, content: bytes) -> None:
        self._send("PUT", path, content, "application/octet-stream")

    def not_ray(self) -> ClusterError:
        return ClusterError(
            f"what answers at {self.address} is not Ray Jobs. Give the address of Ray's dashboard, usually port 8265"
        )

    def _send(self, method: str, path: str, content: bytes, kind: str) -> None:
        if self._request(method, path, content, kind) is None:
            raise ClusterError(f"Ray at {self.address} knows no {path}")

    def _request(self, method: str, path: str, content: bytes | None, kind: str) -> dict[str, Any] | None:
        request = urllib.request.Request(self.address + path, content, {"Content-Type": kind}, method=method)
        if self.token:
            request.add_unredirected_header("Authorization", f"Bearer {self.token}")
        try:
            with urllib.request.urlopen(request, timeout=_SECONDS) as response:
                answer = json.loads(response.read() or "{}")
        except urllib.error.HTTPError as error:
            with error:
                if error.code == 404:
                    return None
                raise self._refusal(error.code, error.read().decode(errors="replace")) from None
        except (http.client.HTTPException, ValueError):
            raise self.not_ray() from None
        except OSError as error:
            cause = getattr(error, "reason", error)
            raise ClusterError(
                f"nothing answers at {self.address}: {getattr(cause, 'strerror', None) or cause}. "
                "Check the address, and that the head node is running"
            ) from None
        if not isinstance(answer, dict):
            raise self.not_ray()
        return answer

    def _refusal(self, status: int, body: str) -> ClusterError:
        if status not in (401, 403):
            said = (body.strip().splitlines() or [f"status {status}"])[-1]
            said = said.replace(self.token, "...") if self.token else said
            return ClusterError(f"Ray at {self.address} refused the request: {said[:500]}")
        if not self.token:
            return ClusterError(f"Ray at {self.address} asks for a token, and there is none here. {_TOKEN_MEND}")
        mend = _TOKEN_MEND + ". If the cluster uses no token, set RAY_AUTH_MODE=disabled" * (status == 401)
        return ClusterError(f"Ray at {self.address} refused the token. {mend}")
