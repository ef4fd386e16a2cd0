"""A job compiles the loops that it needs while it sets up, and no others."""

import json

import pytest
from helpers import finish, start

# Whether a loop is compiled or loaded from the cache, it gains a signature.
SCRIPT = """
import gc, json, sys
import parakin
from numba.extending import is_jitted

def loops():
    found = [each for each in gc.get_objects() if is_jitted(each) and not each.targetoptions.get("no_cpython_wrapper")]
    return {f"{each.__module__}.{each.__name__}": len(each.signatures) for each in found if each.signatures}

with parakin.Simulation(parakin.load_case("gmm-ocp", json.loads(sys.argv[1]))) as simulation:
    before = loops()
    simulation.advance(0.5)
    print(json.dumps([before, loops()]))
"""
DRAG = "parakin.collision.drag._along_z"
CROSS_PRODUCT = "parakin.collision.convolver._cross"


@pytest.mark.parametrize(
    ("kernel", "needed", "needless"), [("ocp", CROSS_PRODUCT, DRAG), ("ocp-landau", DRAG, CROSS_PRODUCT)]
)
def test_the_set_up_prepares_each_loop_of_its_kernel_once(kernel, needed, needless):
    keys = {"grid.points": 24, "grid.length": 6.0, "kernel.file": kernel, "time.tolerance": 0.01}
    status, output, errors = finish(start(json.dumps(keys), program=("-c", SCRIPT)))
    assert status == 0, errors
    at_the_start, at_the_end = json.loads(output)
    assert at_the_end == at_the_start
    assert set(at_the_end.values()) == {1}
    assert needed in at_the_end
    assert needless not in at_the_end
