"""Serves x(1) for x' = -rate x, x(0) = 1, by 4 * 2**level Euler steps. It needs `pip install umbridge`."""

from typing import Any

import umbridge


class Decay(umbridge.Model):
    def get_input_sizes(self, config: dict[str, Any]) -> list[int]:
        return [1]

    def get_output_sizes(self, config: dict[str, Any]) -> list[int]:
        return [1]

    def supports_evaluate(self) -> bool:
        return True

    def __call__(self, parameters: list[list[float]], config: dict[str, Any]) -> list[list[float]]:
        steps = 4 * 2 ** config["level"]
        return [[(1 - parameters[0][0] / steps) ** steps]]


if __name__ == "__main__":
    umbridge.serve_models([Decay("decay")], 4242)
