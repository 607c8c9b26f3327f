import graphlib
import importlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import scopt

PUBLIC = {
    "scopt": "AdviceWarning ConvergenceWarning Record Solution Solutions Solver losses",
    "scopt.losses": "Absolute Binomial Gamma Hinge Huber Logistic Loss MaxHinge NegativeBinomial Poisson Quantile "
    "SmoothHinge Softmax Squared SquaredHinge TopKHinge Tweedie",
    "scopt.estimators": "NamedPipeline SignConstrainedClassifier SignConstrainedClassifierCV SignConstrainedRegressor "
    "SignConstrainedRegressorCV",
    "scopt.path": "CrossValidatedPath Path cross_validate_path solve_path",
    "scopt.pairwise": "PairwiseClassifier evalue_similarity smith_waterman",
    "scopt.resampling": "Bootstrap bootstrap",
    "scopt.inference": "Inference infer",
    "scopt.plot": "plot_coefficients plot_effects plot_gap plot_path",
    "scopt.additive": "AdditiveClassifier AdditiveRegressor Scorecard",
    "scopt.export": "to_html to_sql",
}


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("module", PUBLIC)
def test_the_public_names_stay(module):
    assert importlib.import_module(module).__all__ == PUBLIC[module].split()


def test_the_core_imports_no_extra(tmp_path):
    code = "import sys, scopt.path, scopt.resampling, scopt.inference, scopt.export; "
    code += "scopt.Solver().solve([[1], [2]], [0, 1]); print(*sys.modules)"
    loaded = set(python(code, tmp_path).stdout.split())
    assert "scopt" in loaded and not loaded & {
        "sklearn",
        "pandas",
        "polars",
        "matplotlib",
        "dask",
        "tqdm",
        "pyopal",
        "narwhals",
    }


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    shutil.copytree(Path(scopt.__file__).parent, tmp_path / "scopt", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    assert "pip install -e ." in python("import scopt", tmp_path).stderr


LAYERS = [
    ["stopping"],
    ["_utils"],
    ["matrix"],
    ["penalty"],
    ["losses"],
    ["inputs"],
    ["problem"],
    ["algorithms"],
    ["distributed"],
    ["solution"],
    ["solutions", "_fit"],
    ["solver", "_old_pickles"],
    ["path"],
    ["estimators"],
    ["additive", "pairwise"],
    ["_unwrap"],
    ["resampling"],
    ["inference"],
    ["plot"],
    ["export"],
]


def imports():
    """Yield (a source file, a module of scopt that it imports), each as a tuple of names below scopt."""
    root = Path(scopt.__file__).parent
    for file in (*root.rglob("*.py"), *root.rglob("*.pyx"), *root.rglob("*.pxd")):
        place = file.relative_to(root).with_suffix("").parts
        for dots, module, names in re.findall(r"^ *from (\.+|scopt\.)([\w.]*) c?import (.*)", file.read_text(), re.M):
            package = () if dots == "scopt." else place[: len(place) - len(dots)]
            for name in [module] if module else names.split(", "):
                yield place, (*package, *name.split()[0].split("."))


def test_a_layer_imports_only_those_below_it():
    height = {name: number for number, names in enumerate([*LAYERS, ["__init__"]]) for name in names}
    found = list(imports())
    assert len(found) > 300
    assert [pair for pair in found if pair[0][0] != pair[1][0] and height[pair[1][0]] >= height[pair[0][0]]] == []


ROOMS = {
    "additive": ["_input", "_model", "_basis", "_search", "_explain", "_card"],
    "matrix": ["interpolated", "rows", "threads", "by_columns", "by_rows"],
}


@pytest.mark.parametrize("layer", ROOMS)
def test_a_room_imports_only_those_before_it(layer):
    """Any other file in the layer's root, such as an estimator, may import all the rooms."""
    folder, rooms = Path(scopt.__file__).parent / layer, ROOMS[layer]
    assert {file.parent.name for file in folder.glob("*/__init__.py")} <= set(rooms)
    within = {(place[1], module[1]) for place, module in imports() if place[0] == module[0] == layer and module[1:]}
    assert set(rooms) <= {room for pair in within for room in pair}
    assert [(a, b) for a, b in within if a in rooms and b not in rooms[: rooms.index(a) + 1]] == []


def test_no_imports_form_a_circle():
    graph = graphlib.TopologicalSorter()
    for place, module in imports():
        if place != module:
            graph.add(place, module)
    assert len(list(graph.static_order())) > 200  # a circle raises an error


def test_the_methods_leave_all_routing_to_auto():
    routers = {place[1] for place, module in imports() if place[0] == "algorithms" and module[1:2] == ("auto",)}
    assert routers == {"auto", "registry"}


def test_names_that_only_old_pickles_need(tmp_path):
    code = "import pickle; print(pickle.loads(b'cscopt._remote\\nParcel\\n.').__module__)"
    assert python(code, tmp_path).stdout.strip() == "scopt.distributed.runners"
