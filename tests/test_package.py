import ast
import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

import bayes_lookahead as bl
from tests.support import ROOT


def python(code, folder=ROOT):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_importing_help_and_a_default_run_load_neither_pymc_nor_arviz():
    out = python(
        "import contextlib, sys, bayes_lookahead as bl\n"
        "from bayes_lookahead.cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "bl.minimize(sum, [(0, 1)], 50)\n"
        "print([name for name in sys.modules if name.startswith(('pymc', 'arviz', 'pytensor'))])"
    )
    assert out.endswith("\n[]\n")


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(tmp_path)
    out = python(
        "import bayes_lookahead as bl\n"
        "bl.minimize(sum, [(0, 1)], 50).report('page.html', diagnostics=False)\n"
        "print(bl.__file__)",
        tmp_path,
    )
    assert out.startswith(str(tmp_path))
    assert "How sure we are" in (tmp_path / "page.html").read_text()


def test_the_manual_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text()
    result = bl.minimize(sum, [(0, 1)], 20)
    public = *bl.__all__, *dir(result), *bl.ParetoResult.public
    assert [name for name in public if f"`{name}" not in page] == []


def test_no_statement_assigns_several_values_side_by_side():
    found = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "bayes_lookahead").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Assign)
        and isinstance(node.targets[0], ast.Tuple)
        and isinstance(node.value, ast.Tuple)
    ]
    assert found == []
