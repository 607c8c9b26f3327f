import os
import sys

# The tests run in several processes, and their problems are small, so BLAS's own threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import pytest
from benchmarks import workloads
from hypothesis import settings

matplotlib.use("Agg")
pytest.register_assert_rewrite("reference")
settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def data_folder():
    if not (workloads.data_folder() / "FecalWater.csv.xz").exists():
        pytest.skip("the public data sets are absent; name their folder in SCOPT_DATA")
    return workloads.data_folder()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
