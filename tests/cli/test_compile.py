"""`fastpc compile` leaves nothing for a later call to compile."""

import subprocess
import sys

import pytest

from fastpc.cli import main

LATER = """
import fastpc
from fastpc_kernels.runtime import cache

def refuse():
    raise SystemExit("this call compiled")

cache.before_compiling.append(refuse)
for cells in 1, 4, 9, 40:
    down = fastpc.random_network(cells, 3, 2, seed=1, antennas=16)
    for net in down, down.replace(link="uplink"), down.coefficients():
        fastpc.max_sum_se(net, restarts=1), fastpc.admit(net, 1.0), fastpc.diagnose(net, 1.0)
        fastpc.max_energy_efficiency(net, fixed_power_w=1, tol=0.1, max_nodes=2)
        fastpc.max_sum_se(net, target_se=0.1, restarts=0, tol=0.1, max_nodes=2)
        fastpc.min_power(net, 0.2), fastpc.min_power_basic(net, 0.2), fastpc.equal_power(net)
        fastpc.min_power_dual(net, 0.2), fastpc.min_power_exchange(net, 0.2, headroom=0.1)
        fastpc.min_power_dual(net, 0.2, backhaul=fastpc.Backhaul(0.1), solver="newton")
fastpc.correlated_coefficients(fastpc.assign_pilots(down[0]), "m-mmse", realizations=4)
for link in "downlink", "uplink":
    net = fastpc.random_cell_free(9, 4, 2, link=link)
    fastpc.max_sum_se(net), fastpc.min_power(net, 0.1), net.gamma, fastpc.max_product_sinr(net)
"""


def test_a_bad_number_of_jobs_is_refused(capsys):
    assert main(["compile", "--jobs", "0"]) == 2
    assert "--jobs" in capsys.readouterr().err


@pytest.mark.slow
def test_no_later_call_compiles(child_env, capsys):
    assert main(["compile"]) == main(["compile", "--jobs", "1"]) == 0
    assert "Compiled 0 kernels" in capsys.readouterr().out.splitlines()[-1]
    done = subprocess.run([sys.executable, "-c", LATER], env=child_env, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
