"""The rules of docs/architecture.md, checked on the source."""

import ast
import importlib.util
import re
import subprocess
import sys

import pytest

from samplewise.service import _kinds
from tests.support import ROOT

FOLDERS = {name: _kinds.folder(name) for name in _kinds.ADAPTERS}
REGISTRY = ROOT / "service" / "_kinds" / "__init__.py"


def imports(folder):
    """Each source file's module with each of ours that it imports, as tuples of names below `samplewise`."""
    for path in sorted((ROOT / folder).rglob("*.py")):
        module = path.relative_to(ROOT).with_suffix("").parts
        package = ".".join(("samplewise", *module[:-1]))
        for node in ast.walk(ast.parse(path.read_text())):
            names = (
                [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
            )
            if isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{base}.{name}" for name in names]
            yield from ((module, tuple(n.split(".")[1:])) for n in names if n.startswith("samplewise."))


@pytest.mark.parametrize("folder", ["kernels", "protocols"])
def test_the_lower_layers_import_nothing_else_of_ours(folder):
    found = list(imports(folder))
    assert found
    assert [pair for pair in found if pair[1][0] != folder] == []


def test_only_a_kind_imports_its_folder():
    def is_kinds(name):
        return name[:2] == ("service", "_kinds") and name[2:3] and name[2] in FOLDERS.values()

    found = [(module, name) for module, name in imports("service") if is_kinds(name)]
    assert found
    assert [(module, name) for module, name in found if module[:3] != name[:3]] == []


def test_a_kind_reaches_only_its_own_kernels_and_through_their_entry_module():
    used = [(module, name) for module, name in imports("service/_kinds") if name[0] == "kernels"]
    assert used
    assert [(module, name) for module, name in used if name[1] != module[2]] == []
    others = {name[1:3] for _, name in used if "_entry" not in name}
    assert len({method for method, _ in others}) == len(others)
    for method, module in others:
        assert "_jit" not in (ROOT / "kernels" / method / f"{module}.py").read_text()


def test_each_kinds_folder_has_the_same_files():
    wanted = {
        f"{name}.py" for name in ("kind", "settings", "fields", "estimator", "simulator", "plot", "view")
    }
    for folder in FOLDERS.values():
        assert (wanted | {"view.js"}) - {path.name for path in (REGISTRY.parent / folder).iterdir()} == set()


def test_no_kinds_name_stands_in_shared_code():
    quoted = re.compile(rf"""["'./]({"|".join(FOLDERS)})["'./]""")
    own = [REGISTRY.parent / folder for folder in FOLDERS.values()]
    shared = [
        path
        for path in (ROOT / "service").rglob("*")
        if path.suffix in (".py", ".js", ".css", ".html")
        and path != REGISTRY
        and not set(own) & set(path.parents)
    ]
    assert len(shared) > 50
    assert [(path.name, found[0]) for path in shared if (found := quoted.search(path.read_text()))] == []


def test_the_client_api_the_adapters_and_the_views_load_no_numba():
    code = (
        "import sys, samplewise.protocols, samplewise.service.kinds; from samplewise.service import _kinds;"
        "[kind.view() for kind in _kinds.available()]; sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
