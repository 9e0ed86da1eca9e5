"""A model served over HTTP by the UM-Bridge protocol (Seelinger and others, 2023)."""

import http.client
import json
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

import pydantic

from mlmc_pkg.errors import SampleError
from mlmc_pkg.levels import Index
from mlmc_pkg.models.external.base import Coupled
from mlmc_pkg.usercode.objects import describe
from mlmc_pkg.validation import Duration


class UMBridge(Coupled):
    """A model on a UM-Bridge server. Its inputs are the random inputs, in the order written."""

    url: str
    name: str = "forward"
    """The model's name on the server."""
    config: dict[str, pydantic.JsonValue] = pydantic.Field(default_factory=dict)
    """Sent with each request."""
    level_key: str = "level"
    """The entry of `config` that is set to the level."""
    seed_key: str | None = None
    """An entry of `config` to set to a seed, for a server that draws random numbers itself."""
    revision: str | int = 1
    """The server's code cannot be seen from here: change this whenever its answers change."""
    timeout: Duration = 3600.0
    """The longest wait for one answer."""

    _sizes: dict[Any, list[int]] = pydantic.PrivateAttr(default_factory=dict)

    @pydantic.field_validator("url")
    @classmethod
    def _is_http(cls, url: str) -> str:
        parts = urllib.parse.urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError(f"'{url}' is not an HTTP address; write it as http://host:4242")
        return url.rstrip("/")

    @pydantic.model_validator(mode="after")
    def _keys_are_free(self) -> "UMBridge":
        for key in {self.level_key, self.seed_key} & self.config.keys():
            raise ValueError(f"config: '{key}' is set for each run; remove it")
        return self

    def identity(self) -> Any:
        return describe([super().identity(), list(self.random)])

    def evaluate(self, level: int | Index, inputs: dict[str, float], seed: int) -> list[float]:
        config = {**self.config, self.level_key: level, **({self.seed_key: seed} if self.seed_key else {})}
        if level not in self._sizes:
            self._sizes[level] = self._post("InputSizes", "inputSizes", config=config)
        sizes, values = self._sizes[level], iter(inputs[name] for name in self.random)
        if sum(sizes) != len(inputs):
            raise SampleError(f"The server takes {sum(sizes)} numbers, but `random` has {len(inputs)}.")
        vectors = [[next(values) for _ in range(size)] for size in sizes]
        return [value for vector in self._post("Evaluate", "output", config=config, input=vectors) for value in vector]

    def _post(self, endpoint: str, wanted: str, **body: Any) -> Any:
        address = f"{self.url}/{endpoint}"
        data = json.dumps({"name": self.name, **body}).encode()
        request = urllib.request.Request(address, data, {"Content-Type": "application/json"})
        try:
            try:
                with urllib.request.urlopen(request, timeout=self.timeout) as response:
                    text = response.read()
            except urllib.error.HTTPError as error:
                text = f"status {error.code}: ".encode() + error.read()
        except (OSError, http.client.HTTPException) as error:
            reason = getattr(error, "reason", error)
            raise SampleError(f"{address} did not answer ({reason}). Check the server, `url` and `timeout`.") from None
        try:
            return json.loads(text)[wanted]
        except (ValueError, KeyError, TypeError):
            raise SampleError(f"{address} answered with {text.decode(errors='replace'):.2000}") from None
