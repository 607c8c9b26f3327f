"""The reference is complete: numpydoc validates every public docstring, and their examples run."""

import doctest
import importlib
import inspect

import matplotlib.pyplot as plt
import pytest
from numpydoc.validate import validate
from test_package import PUBLIC

# The summary may start beside the quotes, and neither a longer description nor "See Also" is required.
ALLOWED = {"GL01", "GL02", "ES01", "SA01"}
# Their constructors are internal, so they list Attributes and no Parameters.
RESULTS = {"Solution", "Solutions", "Record", "Path", "CrossValidatedPath", "Bootstrap", "Inference"}
RESULTS |= {"AdviceWarning", "ConvergenceWarning"}

OBJECTS = {
    f"{module}.{name}": value
    for module, names in PUBLIC.items()
    for name in names.split()
    if not inspect.ismodule(value := getattr(importlib.import_module(module), name))
}


def own_members(cls):
    """The public methods and properties that scopt defines. scikit-learn adds those that end in "_request"."""
    for base in cls.__mro__:
        for name, member in vars(base).items() if base.__module__.startswith("scopt") else ():
            is_public = not name.startswith("_") and not name.endswith("_request")
            if is_public and (inspect.isroutine(member) or isinstance(member, property)) and name not in fields_of(cls):
                yield name


def fields_of(cls):
    return getattr(cls, "_fields", ())


MEMBERS = sorted({f"{name}.{own}" for name, cls in OBJECTS.items() if inspect.isclass(cls) for own in own_members(cls)})


@pytest.mark.parametrize("name", [*OBJECTS, *MEMBERS])
def test_numpydoc_accepts_the_docstring(name):
    allowed = ALLOWED | ({"EX01"} if name in MEMBERS else set())
    if name.rpartition(".")[2] in RESULTS:
        allowed |= {"PR01"}
    assert [error for error in validate(name)["errors"] if error[0] not in allowed] == []


@pytest.mark.parametrize("name", [name for name, value in OBJECTS.items() if hasattr(value, "fit")])
def test_an_example_s_fitted_attributes_are_all_listed(name):
    fitted = [value for value in run_example(name).values() if type(value) is OBJECTS[name]]
    section = OBJECTS[name].__doc__.split("Attributes")[1]
    attributes = [key for key in vars(fitted[0]) if key.endswith("_") and not key.startswith("_")]
    assert attributes and [key for key in attributes if key not in section] == []


@pytest.mark.parametrize("name", OBJECTS)
def test_the_example_runs(name):
    if name.endswith(("smith_waterman", "evalue_similarity")):
        pytest.importorskip("pyopal")
    assert run_example(name)


def run_example(name):
    """Return the example's variables."""
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(OBJECTS[name]), {}, name, None, None)
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example, clear_globs=False)
    plt.close("all")
    assert result.attempted and not result.failed
    return example.globs
