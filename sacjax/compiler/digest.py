"""Reduce a traced function to a digest, which is the same in another process unless it computes something else."""

import hashlib

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core


class _Digests:
    """A function that is called many times is read once."""

    def __init__(self) -> None:
        self._known: dict[int, bytes] = {}

    def of(self, value: object) -> object:
        """An object that has no plain form, such as a function, counts by its class."""
        if isinstance(value, core.ClosedJaxpr):
            return self.of(value.jaxpr), self.of(value.consts)
        if isinstance(value, core.Jaxpr):
            if id(value) not in self._known:
                self._known[id(value)] = self._of_equations(value)
            return self._known[id(value)]
        if isinstance(value, tuple | list):
            return [self.of(entry) for entry in value]
        if value is None or isinstance(value, int | float | str | np.dtype):
            return value
        if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
            return self.of(jax.random.key_data(value))
        if hasattr(value, "__array__"):
            array = np.asarray(value)
            return array.shape, array.dtype, hashlib.sha256(array.tobytes()).digest()
        return type(value).__name__

    def _of_equations(self, jaxpr: core.Jaxpr) -> bytes:
        numbers: dict[object, int] = {var: place for place, var in enumerate([*jaxpr.constvars, *jaxpr.invars])}

        def operand(var: object) -> object:
            return ("literal", self.of(var.val)) if isinstance(var, core.Literal) else numbers[var]

        digest = hashlib.sha256()
        for equation in jaxpr.eqns:
            operands = [operand(var) for var in equation.invars]
            digest.update(repr((equation.primitive.name, operands, self.of(list(equation.params.items())))).encode())
            for var in equation.outvars:
                numbers[var] = len(numbers)
        digest.update(repr([operand(var) for var in jaxpr.outvars]).encode())
        return digest.digest()


def digest_of(closed: core.ClosedJaxpr) -> bytes:
    return hashlib.sha256(repr(_Digests().of(closed)).encode()).digest()
