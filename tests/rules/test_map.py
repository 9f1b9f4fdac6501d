"""The layout of the sources, and the names that cross between Python and C++."""

import ast
import re
import shutil
import subprocess
from importlib import import_module
from pathlib import Path

import pytest

import ellipsa as el
from ellipsa._kernel import Kernel
from ellipsa._value import _TYPES

ROOT = Path(__file__).parents[2]
GROUND = ["simd", "linalg", "batch", "module"]
SUBJECTS = [
    "sets",
    "quadform",
    "conjunction",
    "validation",
    "integrity",
    "truncated",
    "observers",
    "extended",
]
SOURCES = sorted((ROOT / "python/ellipsa").rglob("*.py"))


def test_includes_run_one_way():
    order = GROUND + SUBJECTS
    assert {folder.name for folder in (ROOT / "cpp").iterdir()} == set(order)
    for path in (ROOT / "cpp").glob("*/*.[ch]pp"):
        for folder in re.findall(r'#include "(\w+)/', path.read_text()):
            assert order.index(folder) <= order.index(path.parent.name), f"{path} includes {folder}"


def test_each_subject_has_its_kernels_and_its_tests():
    for subject in SUBJECTS:
        assert list((ROOT / "cpp" / subject).glob("*kernels.cpp"))
        assert list((ROOT / "tests" / subject).glob("test_*.py"))
    for path in (ROOT / "cpp").glob("*/*.cpp"):
        assert ("Declarations<" in path.read_text()) == path.name.endswith("kernels.cpp"), path


def kernels_of(path):
    parts = path.relative_to(ROOT / "python").with_suffix("").parts
    module = import_module(".".join(parts).removesuffix(".__init__"))
    return {name: found for name, found in vars(module).items() if isinstance(found, Kernel)}


def keywords(parameters):
    return {re.split("[.:]", parameter.route)[0] for parameter in parameters}


def test_each_call_of_a_kernel_uses_its_names():
    count = 0
    for path in SOURCES:
        kernels = kernels_of(path)
        for node in ast.walk(ast.parse(path.read_text())):
            call = node.value if isinstance(node, ast.Attribute) else node
            if isinstance(call, ast.Call) and getattr(call.func, "id", None) in kernels:
                inputs, outputs, options = kernels[call.func.id].describe()
                where, count = f"{path.name}:{node.lineno}", count + 1
                assert not call.args, where
                assert {k.arg for k in call.keywords} <= {None, *keywords(inputs), *options}, where
                assert node is call or node.attr in keywords(outputs), where
    assert count > 100


def test_a_wrong_name_in_python_is_refused():
    ball = el.Ellipsoid.ball([0], 1)
    with pytest.raises(KeyError, match="no kernel"):
        Kernel("suport")
    with pytest.raises(KeyError, match="directon"):
        Kernel("support", names={"directon": "normal"})
    with pytest.raises(TypeError, match="takes no directon"):
        Kernel("support")(ellipsoid=ball, directon=[1])
    with pytest.raises(TypeError, match="needs direction"):
        Kernel("support")(ellipsoid=ball)
    with pytest.raises(TypeError, match="ellipsoid must be of type Ellipsoid, not ThickEllipsoid"):
        Kernel("support")(ellipsoid=el.ThickEllipsoid([0], [[1]]), direction=[1])


def test_each_layout_names_fields_of_its_class():
    estimators = [kind._all_steps for kind in _TYPES.values() if hasattr(kind, "_all_steps")]
    for kernel in estimators + [k for path in SOURCES for k in kernels_of(path).values()]:
        inputs, outputs, _ = kernel.describe()
        for parameter in inputs + outputs:
            for kind, field in re.findall(r":([A-Z]\w*)\.(?=(\w+))", parameter.route):
                assert f"_{field}" in _TYPES[kind]._fields, parameter


def compiles(source):
    command = [
        "c++",
        "-std=c++20",
        "-fsyntax-only",
        "-Wno-psabi",
        f"-I{ROOT / 'cpp'}",
        "-xc++",
        "-",
    ]
    return subprocess.run(command, input=source, capture_output=True, text=True).returncode == 0


@pytest.mark.skipif(not shutil.which("c++"), reason="needs the compiler")
@pytest.mark.parametrize(
    "slip",
    [
        None,
        ('in<"direction">', 'in<"directon">'),
        ('out<"reach">', 'in<"direction">'),
        ('in<"ellipsoid">', 'in<"direction">'),
    ],
)
def test_the_kernel_in_the_manual_compiles_and_a_wrong_name_does_not(slip):
    page = (ROOT / "docs/architecture.md").read_text()
    (declaration,) = [
        code for code in re.findall(r"```cpp\n(.*?)```", page, re.DOTALL) if "Kernel<" in code
    ]
    source = f'#include "sets/arguments.hpp"\nnamespace ellipsa {{\n{declaration}}}'
    assert compiles(source.replace(*slip) if slip else source) == (slip is None)
