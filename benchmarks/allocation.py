"""How often the allocator meets a demand that linear programming shows to be feasible, on random thruster layouts."""

import jax
import numpy as np
from scipy.optimize import linprog

import sacjax
from sacjax.flight.devices import devices_of
from sacjax.flight.sharing import within_limits

jax.config.update("jax_enable_x64", True)

LAYOUTS = 1000
THRUSTERS = 12
# A demand is met if it is missed by less than this share.
MET = 1e-4


def random_cases(rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Return the effects, the thrusts, the health, a feasible demand, and the most that can be had in its direction.

    Thrusts run from 1 to 30 N. In every other layout, one thruster has a fault.
    """
    rows = []
    while len(rows) < LAYOUTS:
        forces = rng.normal(size=(THRUSTERS, 3))
        forces /= np.linalg.norm(forces, axis=1, keepdims=True)
        effects = np.hstack([forces, np.cross(rng.normal(size=(THRUSTERS, 3)), forces)])
        thrusts = 30 ** rng.uniform(0, 1, THRUSTERS)
        health = np.ones(THRUSTERS)
        if len(rows) % 2:
            health[rng.integers(THRUSTERS)] = rng.choice([0, 0.5, 1e-3])
        direction = rng.normal(size=6)
        direction /= np.linalg.norm(direction)
        balance = np.vstack([effects * health[:, None], -direction]).T
        bounds = [*((0, thrust) for thrust in thrusts), (0, None)]
        reach = linprog(-np.eye(THRUSTERS + 1)[-1], A_eq=balance, b_eq=np.zeros(6), bounds=bounds).x[-1]
        if reach > 1e-6:
            rows.append((effects, thrusts, health, direction * reach * rng.choice([0.1, 0.5, 0.9, 0.999]), reach))
    return tuple(np.array(column) for column in zip(*rows, strict=True))


def missed_share(
    effects: jax.Array, thrusts: jax.Array, health: jax.Array, wanted: jax.Array, passes: int
) -> jax.Array:
    known = sacjax.Effectiveness(effects[:, :3], effects[:, 3:], 0 * thrusts, thrusts, True, thrusts, health)
    devices = devices_of(known, THRUSTERS, np.zeros(3), sacjax.Wrench(wanted[:3], wanted[3:]), clip=False)
    made = (within_limits(devices, wanted, passes, keep_direction=True) * health) @ effects
    return jax.numpy.linalg.norm(made - wanted) / jax.numpy.linalg.norm(wanted)


if __name__ == "__main__":
    *cases, reaches = random_cases(np.random.default_rng(0))
    for passes in (6, 12):
        misses = np.asarray(jax.jit(jax.vmap(missed_share, (0, 0, 0, 0, None)), static_argnums=4)(*cases, passes))
        sound = misses[reaches > 0.5]
        print(
            f"{passes} passes: {np.mean(misses < MET):.1%} met. Of the {len(sound)} with a reach of 0.5 or more, "
            f"{np.mean(sound < MET):.1%} are met, and the worst miss is {sound.max():.2%}."
        )
