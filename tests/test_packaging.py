"""The package as users install it: from a wheel, away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

from samplewise import service
from tests.support import ROOT

FOLDERS = ("kernels", "protocols", "service")


def test_a_wheel_holds_every_file_and_runs_elsewhere(tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    files = {f"samplewise/{path.relative_to(source)}" for path in source.rglob("*") if path.is_file()}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    with zipfile.ZipFile(next((source / "dist").glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("samplewise/")} == files
        wheel.extractall(target)
    code = "import samplewise.service._cli as cli; print(cli.__file__); cli.main()"
    options = {
        "cwd": tmp_path,
        "env": {**os.environ, "PYTHONPATH": str(target)},
        "capture_output": True,
        "text": True,
    }
    result = subprocess.run([sys.executable, "-c", code, "--help"], **options)
    assert result.stdout.startswith(str(target))
    assert "process" in result.stdout


def test_the_command_line_can_limit_blas_threads_before_numpy_loads():
    code = "import sys, samplewise.service.__main__; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert service.Output("estimates", {}).what == "estimates"
    assert isinstance(service.estimator("rass"), service.Estimator)
