"""Compile a batch's runs with their gradients for an A100 on a machine that has none. That shows no GPU speed.

    python benchmarks/gpu_compile.py [SCENARIO ...]

It needs `jax[cuda12]`, which is several gigabytes: use an environment of its own.
"""

import os
import sys
import time

from measure import MISSIONS, apart

CASES = 4096
# Autotuning needs a device. Without it, Triton finds no tiling for one of the MEKF's matrix products.
OPTIONS = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}
# NVIDIA's published figures for the 80 GB A100, under the names that XLA gives them.
DEVICE = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 65_536,
    "registers_per_core_limit": 65_536,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65_535,
    "block_dim_limit_z": 65_535,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 80 * 10**9,
    "memory_bandwidth": 2039 * 10**9,
    "cuda_compute_capability": "{ major: 8 minor: 0 }",
}


def compile_for_a100(name: str) -> str:
    """Return a row of the table. The time includes tracing."""
    os.environ["JAX_PLATFORMS"] = "cpu"
    # A machine with a GPU builds no scalar graph either.
    os.environ["SACJAX_NATIVE"] = "0"
    import jax
    from jax.experimental import topologies

    import sacjax

    description = " ".join(f"{key}: {value}" for key, value in DEVICE.items())
    target = f'platform_name: "CUDA" device_description_str: "A100" gpu_device_info {{ {description} }}'
    target += " dnn_version_info { major: 9 minor: 10 }"
    (device,) = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1").devices
    scenario = sacjax.load(name)
    gains = {key: sacjax.get_value(scenario.loop, key) for key in scenario.tuning.parameters}
    cases = sacjax.draw_cases(scenario.loop, scenario.dispersions, CASES)

    def cost(gains: dict, case: dict) -> jax.Array:
        metrics = sacjax.simulate(sacjax.set_values(scenario.loop, case | gains), signals=False).metrics
        return metrics["ise"] + metrics["effort"]

    sharding = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), (gains, cases))
    start = time.perf_counter()
    lowered = jax.jit(jax.vmap(jax.value_and_grad(cost), (None, 0))).lower(*shapes)
    text = lowered.compile(OPTIONS).as_text()
    return f"| `{name}` | {time.perf_counter() - start:.0f} | {text.count(' fusion(')} |"


def main() -> None:
    print("| Scenario | Compile [s] | Fused kernels |\n|---|---|---|")
    for name in sys.argv[1:] or MISSIONS:
        row, _ = apart(compile_for_a100, name)
        print(row, flush=True)


if __name__ == "__main__":
    main()
