"""The check that a float32 program can run on a GPU by itself."""

import re


def assert_portable(program):
    """`program` is StableHLO text. It must have no host callback and no arithmetic in float64."""
    assert "callback" not in program, "the program calls back to the host"
    assert "xf64" not in program, "the program holds an array of float64"
    # With float64 on, a Python number enters as one float64, which is converted before any arithmetic.
    doubles = "\n".join(line for line in program.splitlines() if "f64" in line)
    operations = set(re.findall(r"stablehlo\.(\w+)", doubles)) - {"constant", "convert"}
    assert not operations, f"the program computes in float64: {sorted(operations)}"
