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


def test_the_methods_leave_all_routing_to_auto():
    routers = {place[1] for place, module in imports() if place[0] == "algorithms" and module[1:2] == ("auto",)}
    assert routers == {"auto", "registry"}


def test_names_that_only_old_pickles_need(tmp_path):
    code = "import pickle; print(pickle.loads(b'cscopt._remote\\nParcel\\n.').__module__)"
    assert python(code, tmp_path).stdout.strip() == "scopt.distributed.runners"
