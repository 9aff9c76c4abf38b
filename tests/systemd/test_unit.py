import configparser
import re
import subprocess
import sys
from pathlib import Path

import pytest

from daemon.actors.node import DRAIN_SECONDS
from daemon.store.embedded import STOP_SECONDS
from tests.support.process import ROOT

UNIT = ROOT / "systemd" / "paceline.service"


def analyze(*arguments):
    done = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


@pytest.mark.interop
def test_verify_is_clean(tmp_path):
    # It insists that the program exists, so point the unit at this environment's.
    installed_here = UNIT.read_text().replace("/opt/paceline/bin", str(Path(sys.executable).parent))
    (tmp_path / UNIT.name).write_text(installed_here)
    assert analyze("verify", "--recursive-errors=no", tmp_path / UNIT.name) == (0, "")


@pytest.mark.interop
def test_exposure_is_at_most_two():
    _, report = analyze("security", "--offline=true", UNIT)
    assert float(re.search(r"Overall exposure level for \S+: ([\d.]+)", report)[1]) <= 2.0


def test_systemd_waits_longer_than_the_daemon_takes_to_stop():
    unit = configparser.ConfigParser(strict=False)
    unit.read(UNIT)
    assert unit["Service"]["KillMode"] == "mixed"
    assert unit["Service"].getint("TimeoutStopSec") > DRAIN_SECONDS + STOP_SECONDS
