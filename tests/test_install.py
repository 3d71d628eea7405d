"""The package does its main job as users install it: from a wheel or from git, and without extras."""

import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("git") or not (ROOT / ".git").exists(), reason="this is no git checkout")
def test_a_wheel_and_a_git_url_run_without_extras(tmp_path):
    def run(*command, status=0):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    venv.create(tmp_path / "venv", with_pip=True)
    scripts = tmp_path / "venv" / ("Scripts" if sys.platform == "win32" else "bin")
    run(scripts / "pip", "wheel", "-q", "--no-deps", ROOT)
    for source in (next(tmp_path.glob("*.whl")), f"git+{ROOT.as_uri()}"):
        run(scripts / "pip", "uninstall", "-qy", "pandapower-metaopt")
        run(scripts / "pip", "install", "-q", "--no-compile", source)
        assert "0.139551" in run(scripts / "metaopt", "reconfigure", "case33bw", "--html", "report.html")
        assert "pandapower-metaopt[plot]" in (tmp_path / "report.html").read_text("utf-8")
    refusal = run(scripts / "metaopt", "reconfigure", "case33bw", "--excel", "report.xlsx", status=2)
    assert "pandapower-metaopt[excel]" in refusal
