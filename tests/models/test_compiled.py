"""The kernels are compiled once, and still work where nothing can be written."""

import os
import subprocess
import sys

import numba

from portopt.models.compiled import compiled, inlined, subroutine

PROGRAM = """
import numpy as np
from portopt.models.vine.pair_fit import kendall_taus
from portopt.models.vine.kernels import kendall
print(kendall_taus(np.array([[1.0, 2, 3], [3, 2, 1]]), np.array([[0, 1]])).item())
print(sum(len(each.stats.cache_hits) for each in vars(kendall).values() if hasattr(each, "stats")) > 0)
"""


def test_a_second_process_loads_the_compiled_code(root, tmp_path):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", PROGRAM]
    printed = [subprocess.check_output(command, cwd=root, env=settings, text=True).split() for _ in range(2)]
    assert printed == [["-1.0", "False"], ["-1.0", "True"]]


def test_a_kernel_runs_where_numba_finds_no_place_for_a_cache():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)  # A function with no file has nowhere to be cached.
    assert compiled(namespace["double"])(2.0) == 4.0


def test_subroutines_serve_python_and_kernels_alike():
    @inlined
    def square(x):
        return x * x

    @subroutine
    def inverse_square(x):
        return 1 / square(x)

    assert square(1 + 2j) == -3 + 4j
    assert numba.njit(lambda x: inverse_square(x))(0.0) == float("inf")
