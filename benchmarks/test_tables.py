"""The script that writes the performance page."""

import pytest

from .tables import PAGE, updated

TEXT = """Before.

<!-- speed-ups: test_a -->

| Work | Size | Time | Speed-up |
|---|---|---|---|
| kept | 4, 10 | 1 s | 2× |
| again | 4, 10 | 1 s | 2× |

<!-- speed-ups: -->

| Work | Peer | Its time |
|---|---|---|

After.
"""
MACHINE = {"cpu": {"count": 2}, "machine": "", "system": "", "python_version": "", "packages": {}}


def run(*rows, **changes):
    usual = {"size": [4, 10], "peer": "NumPy", "ours_s": 9.996e-4, "peer_s": 0.1234}
    usual |= {"table": "speed-ups", "short": False} | changes
    found = [{"fullname": test, "extra_info": usual | {"work": work}} for test, work in rows]
    return {"benchmarks": [*found, {"fullname": "x", "extra_info": {}}], "machine_info": MACHINE}


def test_a_run_replaces_and_adds_its_own_rows_and_keeps_the_others():
    found = run(("test_a.py::x", "again"), ("test_a.py::y", "new"), ("test_b.py::x", "other"))
    expected = TEXT.replace(
        "| again | 4, 10 | 1 s | 2× |",
        "| again | 4, 10 | 1 ms | 120× |\n| new | 4, 10 | 1 ms | 120× |",
    ).replace("|---|\n\nAfter", "|---|\n| other | NumPy | 123 ms |\n\nAfter")
    assert updated(TEXT, found) == expected == updated(expected, found)


def test_a_short_run_and_a_row_with_no_table_are_refused():
    with pytest.raises(ValueError, match="--short"):
        updated(TEXT, run(("test_a.py::x", "new"), short=True))
    with pytest.raises(ValueError, match="no table of costs"):
        updated(TEXT, run(("test_a.py::x", "new"), table="costs"))


@pytest.mark.parametrize("kind", ["speed-ups", "costs", "start-up"])
def test_the_page_takes_the_rows_of_a_new_benchmark(kind):
    page = updated(PAGE.read_text(encoding="utf-8"), run(("test_new.py::x", "New"), table=kind))
    assert page.count("| New |") == 1
