"""Derivatives of random formulas against SymPy's, and the two ways in which they become C++."""

import random

import numpy as np
import pytest
import sympy
from test_scores import everything, replicates

from robssm.api import prepare
from robssm.build import kernel_library, lane_code
from robssm.build.differentiation import derivatives, gradient
from robssm.build.kernel_source import kernel_sources
from robssm.build.scalar_graph import OPERATIONS, Graph, evaluator

# Each with SymPy's form, and whether its first argument must be positive.
FUNCTIONS = {
    **{op: (getattr(sympy, op), False) for op in ("sin", "cos", "tanh", "exp")},
    **{op: (getattr(sympy, op), True) for op in ("log", "sqrt")},
    "neg": (lambda x: -x, False),
    "expm1": (lambda x: sympy.exp(x) - 1, False),
    "log1p": (lambda x: sympy.log(1 + x), True),
    "lgamma": (sympy.loggamma, True),
}
PAIRS = {
    "add": (lambda a, b: a + b, False),
    "sub": (lambda a, b: a - b, False),
    "mul": (lambda a, b: a * b, False),
    "div": (lambda a, b: a / b, False),
    "pow": (lambda a, b: a**b, True),
    "logaddexp": (lambda a, b: sympy.log(sympy.exp(a) + sympy.exp(b)), False),
}
POINT = [0.7, -0.4, 1.3]


def random_formulas(seed, inputs, symbols):
    generator, pool = random.Random(seed), list(zip(inputs, symbols, strict=True))
    while len(pool) < 9:
        op = generator.choice([*FUNCTIONS, *PAIRS, *PAIRS])
        theirs, needs_positive = (FUNCTIONS | PAIRS)[op]
        args = [generator.choice(pool)]
        if op in PAIRS:
            args.append(generator.choice([*pool, *((k, k) for k in (-2.0, 0.5, 1.0, 2.5))]))
        sizes = evaluator([ours for ours, _ in args])(POINT.__getitem__)
        if all(0.1 < abs(size) < 4 for size in sizes) and (sizes[0] > 0 or not needs_positive):
            pool.append((OPERATIONS[op](*(a for a, _ in args)), theirs(*(b for _, b in args))))
    return zip(*pool[-2:], strict=True)


@pytest.mark.parametrize("seed", range(40))
def test_three_orders_equal_sympys(seed):
    graph, symbols = Graph(), sympy.symbols("x y z")
    inputs, at = [graph.input(k) for k in range(3)], dict(zip(symbols, POINT, strict=True))
    ours, theirs = random_formulas(seed, inputs, symbols)
    jacobian, hessian = derivatives(ours, inputs, [1.0, -2.0])
    total = theirs[0] - 2 * theirs[1]
    pairs = [*zip(ours, theirs, strict=True)]
    pairs += [(jacobian[i].get(j, 0.0), theirs[i].diff(symbols[j])) for i in range(2) for j in range(3)]
    pairs += [
        (hessian.get((i, j), 0.0), total.diff(symbols[i], symbols[j]))
        for i, j in np.transpose(np.tril_indices(3))
    ]
    third = gradient([hessian.get((1, 0), 0.0)], [1.0], inputs)
    pairs += [(own, total.diff(*symbols[:2], symbol)) for own, symbol in zip(third, symbols, strict=True)]
    found = evaluator([own for own, _ in pairs])(POINT.__getitem__)
    assert found == pytest.approx([float(other.evalf(subs=at)) for _, other in pairs], rel=1e-9, abs=1e-9)


def test_a_table_of_multiply_adds_gives_what_compiled_code_does(monkeypatch):
    problem = prepare(*everything())[0]
    sample = *replicates(problem, "ssh")[:3], problem.unweighted()
    compiled = problem.make_engine("kernel").laplace(*sample)
    monkeypatch.setattr(lane_code, "LONGEST_COMPILED", 200)
    monkeypatch.setattr(kernel_library, "_GENERATORS", (*kernel_library._GENERATORS, "__init__.py"))
    assert sum("multiply_add" in unit for unit in kernel_sources(problem.program)) > 3
    tabled = problem.make_engine("kernel").laplace(*sample)
    assert np.column_stack(tabled) == pytest.approx(np.column_stack(compiled), rel=1e-10)


def test_the_kernel_of_the_hardest_stock_stays_small(reference_data):
    program = prepare("sam", reference_data / "hard_stocks" / "had_nea_2024")[0].program
    assert sum(unit.count("\n") for unit in kernel_sources(program)) < 75_000
