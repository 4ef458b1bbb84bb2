"""The worst-case search beside 10,000 random cases, on `docking` with its 13 uncertain parameters."""

from measure import timed

import sacjax

if __name__ == "__main__":
    scenario = sacjax.load("docking")
    found, search_cold, search_warm = timed(lambda: sacjax.worst(scenario), 1)
    swept, _, sweep_warm = timed(lambda: sacjax.sweep(scenario, cases=10_000), 0)
    print("| Requirement | Limit | Worst of 10,000 random cases | Worst that the search finds |\n|---|---|---|---|")
    for name, row in found.summary()["requirements"].items():
        print(f"| `{name}` | {row['limit']} | {swept.verdict.requirements[name]['worst']:.4g} | {row['worst']:.4g} |")
    print(f"\nSearch: {found.simulations} simulations and {found.gradients} gradients in {search_warm:.1f} s", end=" ")
    print(f"({search_cold:.0f} s with compilation). Random cases: {sweep_warm:.1f} s, without compilation.")
