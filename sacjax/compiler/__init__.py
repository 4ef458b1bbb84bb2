"""A compiler from JAX functions to scalar graphs, their derivatives, machine code and C. It knows no spacecraft.

In the order of its passes: `trace` expands a jaxpr into a `graph` of the scalar `operations`, and `derivatives`
differentiates it. `build` adds loops and branches to make a `program`, `codegen` writes that for LLVM, and
`machine` runs it. `c_code` prints a graph as C. `expand`, `kernel` and `dispatch` are how callers reach all this.
Where there is no machine code, `portable` runs the same jaxpr as plain JAX. `callbacks` handles its calls into
Python, and `missing_rules` the operations that JAX cannot differentiate.
"""
