"""Our test systems against the benchmark files."""

import numpy as np
import pytest

from . import nets
from .checks import solved


@pytest.mark.parametrize("name", nets.BUILT_BY_US)
@pytest.mark.slow
def test_same_power_flow_as_the_benchmark_file(name):
    ours, theirs = nets.load(name), nets.benchmark_file(name)
    for net in (ours, theirs):
        net.line.in_service = True
    for table in ("res_bus", "res_line"):
        columns = ["vm_pu", "va_degree"] if table == "res_bus" else ["p_from_mw", "q_from_mvar"]
        np.testing.assert_allclose(solved(ours)[table][columns], solved(theirs)[table][columns], atol=1e-5)
