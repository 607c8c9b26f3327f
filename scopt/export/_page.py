"""One page about a model, for a reviewer."""

import os
from pathlib import Path
from typing import Any

from .._utils.checks import ignoring_underflow
from ..inputs.frames import row_labels
from ..inputs.numbers import refuse_lazy
from ..inputs.targets import warn_if_reordered
from ..resampling._refit import check_takes_reference
from ._markup import heading, page, paragraph
from ._models import read_model


@ignoring_underflow
def to_html(
    model: Any,
    X: Any,
    y: Any,
    *,
    path: str | os.PathLike[str] | None = None,
    sample_weight: Any = None,
    offset: Any = None,
    reference: Any = None,
    title: str | None = None,
) -> str | None:
    """Write one self-contained page about a model. Needs matplotlib and pandas.

    It has the performance on the rows given, the constraints and which of them bind, the tables and plots of the
    effects, and the certificate. It runs no script and loads nothing. Of X and y it holds only measures, and means over
    groups of at least ten rows. The model's own tables name its levels and knots, and count the training rows in each.

    Parameters
    ----------
    model : scopt.Solution, or a fitted estimator of scopt.estimators or scopt.additive
        A model with one score: a regression on one target, or two classes.
    X : array-like, sparse matrix or data frame
        The rows on which to measure the performance, best some that were held out.
    y : array-like of shape (n_rows,)
        Their targets.
    path : str or path-like, optional
        The file to write.
    sample_weight : array-like of shape (n_rows,), optional
        The weight of each row in the measures.
    offset : array-like of shape (n_rows,) or number, optional
        Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.
    reference : mapping, optional
        For an additive model, the base values of its tables and plots.
    title : str, optional
        The page's heading.

    Returns
    -------
    str or None
        The page, if no `path` is given.

    See Also
    --------
    to_sql : The score as SQL.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt import Solver
    >>> from scopt.export import to_html
    >>> solution = Solver("squared", signs={"bmi": +1}, fit_intercept=True, standardize=True).solve(X[:300], y[:300])
    >>> "duality gap" in to_html(solution, X[300:], y[300:], title="Diabetes")
    True
    """
    fitted = read_model(model)
    solution, *others = fitted.solutions
    if others or solution.coef.ndim > 1:
        raise ValueError("model has a score for each class or target, but to_html takes one with a single score")
    check_takes_reference(fitted.additive, reference)
    if not isinstance(path, str | os.PathLike | None):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}")
    if path is not None and not Path(path).parent.is_dir():
        raise FileNotFoundError(f"cannot write to path {os.fspath(path)!r}: its folder does not exist")
    refuse_lazy(X, "to_html")
    warn_if_reordered(row_labels(X), y=y, sample_weight=sample_weight)

    from . import _sections  # these need matplotlib
    from ._performance import performance

    parts = [heading("Performance"), paragraph("On the rows that were given for this page.")]
    parts += performance(fitted, X, y, sample_weight, offset)
    default = f"{'Linear' if fitted.additive is None else 'Additive'} model, {solution.loss.name} loss"
    if fitted.card is not None:
        from ._additive_sections import of_card  # it needs scikit-learn, as its models do

        default, sections = "Scorecard", of_card(fitted.card, fitted.inner.table())
    elif fitted.additive is not None:
        from ._additive_sections import of_additive

        sections = of_additive(fitted.additive, reference)
    else:
        sections = _sections.of_linear(solution)
    text = page(default if title is None else str(title), parts + sections + _sections.certificate(fitted))
    if path is None:
        return text
    Path(path).write_text(text, encoding="utf-8", errors="backslashreplace")
    return None
