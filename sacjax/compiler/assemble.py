"""Turn LLVM's text into object code. As a script, which loads nothing but llvmlite, it does so for its input."""

import sys
from typing import Any

import llvmlite.binding as llvm


def target_machine(triple: str, cpu: str, features: str) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features, opt=1, jit=True)


def object_code(text: str, machine: Any) -> bytes:
    module = llvm.parse_assembly(text)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    return machine.emit_object(module)


if __name__ == "__main__":
    sys.stdout.buffer.write(object_code(sys.stdin.read(), target_machine(*sys.argv[1:])))
