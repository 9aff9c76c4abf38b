"""A check that cannot fail shows nothing."""

import subprocess
import sys

import pytest

from tests.support.process import ROOT


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_with_the_claim_after_the_send_the_run_reports_duplicates():
    command = [sys.executable, "-m", "tests.chaos", "--short", "--claim-after-send"]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 1 and "BROKEN sent twice" in run.stdout, run.stdout + run.stderr
