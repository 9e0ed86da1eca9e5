"""A model served over HTTP by the UM-Bridge protocol (Seelinger and others, 2023)."""

import functools
import http.client
import itertools
import json
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from mlmc_pkg.errors import SampleError
from mlmc_pkg.models.external.base import Coupled
from mlmc_pkg.models.external.named import Reading, is_real, leaves
from mlmc_pkg.models.external.per_level import Place
from mlmc_pkg.text import printable
from mlmc_pkg.usercode.digests import in_force
from mlmc_pkg.validation import Duration


class UMBridge(Coupled):
    """A model on a UM-Bridge server. Its inputs are the random inputs, in the order written."""

    url: str
    name: str = "forward"
    """The model's name on the server."""
    config: dict[str, pydantic.JsonValue] = pydantic.Field(default_factory=dict)
    """Sent with each request."""
    level_key: str | None = "level"
    """The entry of `config` that is set to the level. With `per_level` it is sent only if this is given."""
    seed_key: str | None = None
    """An entry of `config` to set to a seed, for a server that draws random numbers itself."""
    revision: str | int = 1
    """The server's code cannot be seen from here: change this whenever its answers change."""
    timeout: Duration = 3600.0
    """The longest wait for one answer."""
    patience: Duration = 300.0
    """The longest wait for a server that has gone away to come back."""
    known_as: str | None = None
    """What stands for `url` in the key of the samples. If the server has moved, give its old address."""

    _sizes: dict[Any, list[int]] = pydantic.PrivateAttr(default_factory=dict)
    _away_since: float | None = None

    @pydantic.field_validator("url")
    @classmethod
    def _is_http(cls, url: str) -> str:
        parts = urllib.parse.urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError(f"'{url}' is not an HTTP address; write it as http://host:4242")
        return url.rstrip("/")

    @pydantic.model_validator(mode="after")
    def _keys_are_free(self) -> "UMBridge":
        keys = [*filter(None, [self._level_key, self.seed_key]), *self.per_level.names]
        for key in (key for key in keys if key in self.config or keys.count(key) > 1):
            raise ValueError(f"config: '{key}' is set for each run; remove it, or give it just once")
        return self

    @property
    def _level_key(self) -> str | None:
        return None if self.per_level.names and "level_key" not in self.model_fields_set else self.level_key

    def identity(self) -> Any:
        version, fields = super().identity()
        fields |= {"url": (self.known_as or self.url).rstrip("/"), "level_key": self._level_key}
        return in_force().value([[version, fields], list(self.random)])

    def level_files(self, place: Place) -> list[Path]:
        """A path in `per_level` is the server's."""
        return []

    def evaluate(self, level: Place, inputs: dict[str, Any], seed: int, last_try: bool) -> Reading:
        own = {key: value for key, value in [(self._level_key, level), (self.seed_key, seed)] if key}
        config = {**self.config, **self.per_level.at(level), **own}
        if level not in self._sizes:
            self._sizes[level] = self._post("InputSizes", "inputSizes", config=config)
        output = self._post("Evaluate", "output", config=config, input=self._vectors(self._sizes[level], inputs))
        values = [value for _, value in leaves(output)]
        if not all(map(is_real, values)):
            raise SampleError(f"The server's outputs are not all numbers: {output!r:.200}")
        return Reading(values)

    def _vectors(self, sizes: list[int], inputs: dict[str, Any]) -> list[list[float]]:
        """A level that takes fewer numbers gets the first parts of the vectors, as of a Karhunen-Loeve series."""
        given, spare = [np.ravel(value).tolist() for value in inputs.values()], [x.size for x in self.random.values()]
        if len(sizes) == len(given) and all(n <= most if most else n == 1 for n, most in zip(sizes, spare)):
            return [values[:size] for values, size in zip(given, sizes)]
        flat = [value for values in given for value in values]
        if not 0 <= len(flat) - sum(sizes) <= ((spare or [0])[-1] or 0):
            raise SampleError(
                f"The server takes {sum(sizes)} numbers on this level, but `random` has {len(flat)}. "
                "If levels differ, make the last input a vector whose `size` serves the finest."
            )
        return [flat[end - size : end] for size, end in zip(sizes, itertools.accumulate(sizes))]

    @functools.cached_property
    def _opener(self) -> urllib.request.OpenerDirector:
        """A proxy cannot reach this machine's loopback."""
        host = urllib.parse.urlsplit(self.url).hostname or ""
        local = re.fullmatch(r"(.*\.)?localhost|127(\.\d+){3}|0\.0\.0\.0|::1", host)
        return urllib.request.build_opener(*[urllib.request.ProxyHandler({})] * bool(local))

    def _post(self, endpoint: str, wanted: str, **body: Any) -> Any:
        """A server that has never answered is more likely misnamed than restarting, so it is not waited for."""
        address = f"{self.url}/{endpoint}"
        data = json.dumps({"name": self.name, **body}).encode()
        request, pause = urllib.request.Request(address, data, {"Content-Type": "application/json"}), 0.1
        while True:
            try:
                text, self._away_since = self._answer(request), None
                break
            except (OSError, http.client.HTTPException) as error:
                reason = printable(str(getattr(error, "reason", error)))
                self._away_since = self._away_since or time.monotonic()
                expected = (self._sizes or self._has_run) and not isinstance(error, TimeoutError)
                if not expected or time.monotonic() > self._away_since + self.patience:
                    raise SampleError(
                        f"{address} did not answer ({reason}). Check the server, `url`, `timeout` and `patience`."
                    ) from None
                time.sleep(pause := min(2 * pause, 5.0))
        try:
            return json.loads(text)[wanted]
        except (ValueError, KeyError, TypeError, RecursionError):
            answer = printable(text.decode(errors="replace")[:2000])
            raise SampleError(f"{address} answered with {answer}") from None

    def _answer(self, request: urllib.request.Request) -> bytes:
        try:
            with self._opener.open(request, timeout=self.timeout) as response:
                return response.read()
        except urllib.error.HTTPError as error:
            if error.code in (502, 503):  # a gateway whose server is away
                raise
            return f"status {error.code}: ".encode() + error.read()
