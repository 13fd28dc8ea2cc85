"""Input past a stated limit is refused at once, also under a cap on memory."""

import subprocess
import sys

import pytest

CASES = {
    "fastpc.campaign(len, dict.fromkeys('abc', range(1000)), drops=1, seed=1)": "000 points",
    "fastpc.campaign(len, drops=10**18, seed=1)": "drops is",
    "fastpc.random_network(drops=10**7)": "fewer drops at a time",
    "fastpc.random_network(40_000, drops=1)": "GB of memory",
    "fastpc.random_cell_free(10**6, 10**4, 2)": "Even one drop is too large",
    "fastpc.random_network(drops=1, first_drop=2**62)": "first_drop is",
    "fastpc.random_network(60, 400, 1, coherence=900)[0].coefficients()": "fewer users",
    "fastpc.max_sum_se(net, restarts=sys.maxsize)": "restarts is",
    "fastpc.max_sum_se(net, tol=0.1, max_nodes=sys.maxsize)": "max_nodes is",
    "fastpc.max_sum_se(net, 1e307)": "largest weight",
    "fastpc.min_power(net, range(10**12))": "GB of memory",
    "fastpc.min_power_dual(net, 1, max_iterations=10**8, history=True)": "GB of memory",
    "fastpc.min_power_exchange(net, 1, max_iterations=sys.maxsize)": "max_iterations is",
    "fastpc.correlated_coefficients(net, 'rzf', realizations=sys.maxsize)": "realizations is",
    "fastpc.correlated_coefficients(net.replace(antennas=10**5), 'rzf')": "GB of memory",
    "fastpc.local_scattering(10**5, 0, 10)": "GB of memory",
    "net.replace(pilot_power_w=1e250)": "at most 1e+200",
}
SCRIPT = """
import resource, sys, psutil, fastpc
net = fastpc.random_network(drops=1, seed=1)
fastpc.max_sum_se(net)
cap = psutil.Process().memory_info().vms + 2**29
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for case in sys.argv[1:]:
    try:
        print("taken:", eval(case))
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_each_is_refused_within_half_a_gigabyte(memory_env):
    command = [sys.executable, "-c", SCRIPT, *CASES]
    said = subprocess.run(command, env=memory_env, capture_output=True, text=True, timeout=300)
    assert said.returncode == 0, said.stderr
    for (case, cause), line in zip(CASES.items(), said.stdout.splitlines(), strict=True):
        assert cause in line, case
