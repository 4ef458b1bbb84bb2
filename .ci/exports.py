"""Write the generated files: the public names, from each module's `__all__`, the scenario outline and the key list."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "sacjax"


def stub() -> str:
    lines = ["# Written by `make exports` from each module's `__all__`.", "# isort: skip_file"]
    for path in sorted(PACKAGE.rglob("*.py")):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__":
                names = sorted(ast.literal_eval(node.value))
                lines += [f"from .{module} import {name} as {name}" for name in names]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    (PACKAGE / "__init__.pyi").write_text(stub(), encoding="utf-8")

    from reference import reference

    import sacjax
    from sacjax.scenarios.outline import FILE, outline

    FILE.write_text(outline(sacjax.Scenario), encoding="utf-8")
    (PACKAGE.parent / "docs/keys.md").write_text(reference(), encoding="utf-8")
