"""An Equinox multilayer perceptron to a TOML table and back."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError, suggest
from ..parts.values import as_float64, check_count, check_value

_IDENTITY = eqx.nn.MLP.__init__.__defaults__[1]  # pyright: ignore[reportOptionalSubscript]
ACTIVATIONS = {
    "identity": _IDENTITY,
    "tanh": jnp.tanh,
    "sin": jnp.sin,
    **{name: getattr(jax.nn, name) for name in ("relu", "sigmoid", "softplus", "elu", "gelu", "silu", "leaky_relu")},
}
_KEYS = ("sizes", "seed", "activation", "final_activation", "layers")
MAX_WIDTH = 1000


def _activation(key: str, name: object) -> Any:
    if not isinstance(name, str) or name not in ACTIVATIONS:
        raise InputError(f"`{key}` cannot be {name!r}. {suggest(str(name), ACTIVATIONS)}")
    return ACTIVATIONS[name]


def _with_layers(key: str, network: eqx.nn.MLP, layers: object) -> eqx.nn.MLP:
    if not isinstance(layers, list) or len(layers) != len(network.layers):
        raise InputError(f"`{key}.layers` needs a list of {len(network.layers)} tables, to match `sizes`.")
    values = []
    for number, (given, layer) in enumerate(zip(layers, network.layers, strict=True), 1):
        if not isinstance(given, dict) or sorted(given) != ["bias", "weight"]:
            raise InputError(f"`{key}.layers.{number}` needs a `weight` and a `bias`, and nothing else.")
        for name in ("weight", "bias"):
            values.append(as_float64(given[name]))
            shape = getattr(layer, name).shape
            check_value(f"{key}.layers.{number}.{name}", values[-1], {"domain": "real", "shape": shape})
    return eqx.tree_at(lambda net: [x for layer in net.layers for x in (layer.weight, layer.bias)], network, values)


def build_network(key: str, table: dict[str, Any]) -> eqx.nn.MLP:
    """Without `layers`, the weights are Equinox's random ones for the `seed`."""
    for name in table.keys() - _KEYS:
        raise InputError(f"`{key}.{name}` is not a known key. {suggest(name, _KEYS)}")
    sizes = table.get("sizes")
    if not isinstance(sizes, list) or len(sizes) < 2 or any(size != sizes[1] for size in sizes[1:-1]):
        raise InputError(
            f"`{key}.sizes` needs the inputs, hidden layers of one width and the outputs, as in [2, 8, 1]."
        )
    for size in sizes:
        check_count(f"{key}.sizes", size, 1, MAX_WIDTH)
    check_count(f"{key}.seed", table.get("seed", 0), 0, 2**32 - 1)
    network = eqx.nn.MLP(
        in_size=sizes[0],
        out_size=sizes[-1],
        width_size=sizes[1],
        depth=len(sizes) - 2,
        activation=_activation(f"{key}.activation", table.get("activation", "relu")),
        final_activation=_activation(f"{key}.final_activation", table.get("final_activation", "identity")),
        dtype=jnp.float64,
        key=jax.random.key(table.get("seed", 0)),
    )
    return _with_layers(key, network, table["layers"]) if "layers" in table else network


def network_table(key: str, network: eqx.nn.MLP) -> dict[str, Any]:
    """Return the table that `build_network` reads back exactly."""
    table: dict[str, Any] = {"sizes": [network.in_size, *[network.width_size] * network.depth, network.out_size]}
    if "scalar" in table["sizes"] or not (network.use_bias and network.use_final_bias):
        raise InputError(f"`{key}` can be stored only with biases, and with whole numbers as its sizes.")
    for field in ("activation", "final_activation"):
        function = getattr(network, field)
        function = function.func if isinstance(function, jax.tree_util.Partial) else function
        names = [name for name, known in ACTIVATIONS.items() if known is function]
        if not names:
            raise InputError(
                f"`{key}.{field}` cannot be named in a scenario file. Use one of: {', '.join(ACTIVATIONS)}."
            )
        table[field] = names[0]
    layers = [
        {name: np.asarray(getattr(layer, name)).tolist() for name in ("weight", "bias")} for layer in network.layers
    ]
    return table | {"layers": layers}
