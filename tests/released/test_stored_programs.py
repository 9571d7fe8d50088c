"""Programs that an earlier release stored with a wider tolerance, or with their certain cost written as items.

programs.zip has a stopped job and a certificate of a knapsack with fractional weights, a stopped job of a mixed
program, and the certificate of a solution that breaks its row.
"""

import shutil
from pathlib import Path

import pytest

from pierra_dist import CertificateError, Job, verify

ARCHIVE = Path(__file__).with_name("programs.zip")


@pytest.fixture(autouse=True)
def _unpacked(town):
    shutil.unpack_archive(ARCHIVE)


def test_a_program_with_fractions_verifies_and_resumes():
    optimum = verify("fractional.cert").cost
    assert verify(Job("fractional", "jobs")).lower_bound < optimum - 1
    proved = verify(Job("fractional", "jobs").resume(max_iterations=10_000).result())
    assert (proved.cost, proved.lower_bound) == pytest.approx((optimum, optimum), rel=1e-4)


def test_a_mixed_program_resumes():
    assert Job("mixed", "jobs").result().cost == pytest.approx(33.8)
    result = Job("mixed", "jobs").resume(time_limit=60).result()
    assert (result.status, result.chosen, result.amounts) == ("optimal", [0, 1], {"3": 1})
    assert result.cost == pytest.approx(19 + 3.3 + 2 + 2 * 17**0.5)


def test_a_solution_that_breaks_its_row_is_rejected():
    with pytest.raises(CertificateError, match="breaks a constraint"):
        verify("false.cert")
