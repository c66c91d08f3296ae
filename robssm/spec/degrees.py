"""Which of a program's formulas are linear in the states and in normal errors."""

from robssm.spec.program import Program

CONSTANT, LINEAR, OTHER = range(3)


def degrees_of(program: Program) -> list[int]:
    """For each node. Parameters and covariates count as constant."""
    degrees: list[int] = []
    for op, args, _ in program.nodes:
        own = [degrees[arg] for arg in args]
        if op in ("state", "draw_normal"):
            degrees.append(LINEAR)
        elif op in ("add", "sub", "neg", "named"):
            degrees.append(max(own))
        elif op == "mul" or (op == "div" and own[1] == CONSTANT):
            degrees.append(min(sum(own), OTHER))
        else:
            degrees.append(OTHER if any(own) or op.startswith("draw_") else CONSTANT)
    return degrees
