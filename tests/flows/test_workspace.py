import subprocess
import sys


def test_importing_paxcast_imports_nothing_else():
    check = "import sys, paxcast; sys.exit(any(m.startswith(('paxcast.', 'numpy')) for m in sys.modules))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
