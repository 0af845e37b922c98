import sys
from pathlib import Path

import pytest

from scopefl.system.processes import memory_limit


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_the_address_space_that_is_in_use_is_not_on_offer(monkeypatch):
    used = 1024 * int(Path("/proc/self/status").read_text().partition("VmSize:")[2].split()[0])
    monkeypatch.setattr("resource.getrlimit", lambda _: (used + 2**28, -1))
    assert memory_limit() == pytest.approx(2**28, abs=2**25)
