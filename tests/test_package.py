import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import scopt

PUBLIC = {
    "scopt": "AdviceWarning ConvergenceWarning Record Solution Solutions Solver losses",
    "scopt.losses": "Absolute Gamma Hinge Huber Logistic Loss MaxHinge Poisson Quantile SmoothHinge Softmax Squared "
    "SquaredHinge TopKHinge Tweedie",
    "scopt.estimators": "NamedPipeline SignConstrainedClassifier SignConstrainedClassifierCV SignConstrainedRegressor "
    "SignConstrainedRegressorCV",
    "scopt.path": "CrossValidatedPath Path cross_validate_path solve_path",
    "scopt.pairwise": "PairwiseClassifier evalue_similarity smith_waterman",
    "scopt.resampling": "Bootstrap bootstrap",
    "scopt.plot": "plot_coefficients plot_effects plot_gap plot_path",
    "scopt.additive": "AdditiveClassifier AdditiveRegressor",
}


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("module", PUBLIC)
def test_the_public_names_stay(module):
    assert importlib.import_module(module).__all__ == PUBLIC[module].split()


def test_the_core_imports_no_extra(tmp_path):
    code = "import sys, scopt.path, scopt.resampling; scopt.Solver().solve([[1], [2]], [0, 1]); print(*sys.modules)"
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
