"""A model's score as one SQL expression."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from .._unwrap import Unwrapped
from .._utils.checks import ignoring_underflow
from ..solution import Solution
from ._dialects import DIALECTS, Dialect, total
from ._models import read_model


@ignoring_underflow
def to_sql(
    model: Any, *, dialect: str, columns: Any = None, offset: str | float | None = None, output: Any = None
) -> str:
    """Write a model's score, or a scorecard's points, as one SQL expression.

    The score is that of ``decision_function``. For a regressor it is the prediction, or under a log or a logit link the
    logarithm or the log-odds of that. An additive model scores NULL as a missing value. A linear one then gives NULL.

    Parameters
    ----------
    model : scopt.Solution, or a fitted estimator of scopt.estimators or scopt.additive
        The model. A pipeline is refused.
    dialect : {"sqlite", "duckdb", "postgresql"}
        The engine.
    columns : list of str, optional
        The table's name for each of the model's columns. The default is their fitted names, or x0, x1 and so on. Names
        are quoted, so they are never read as SQL.
    offset : str or number, optional
        The name of a column that is added to the score, or a number. A model that was fitted with an offset warns if it
        gets none; 0 means none on purpose.
    output : label or int, optional
        The class or the target whose score is wanted, if the model has several scores.

    Returns
    -------
    str
        An expression in brackets, as in ``SELECT {expression} AS score FROM applicants``.

    See Also
    --------
    to_html : A page for a reviewer.

    Examples
    --------
    >>> import sqlite3
    >>> from scopt import Solver
    >>> from scopt.export import to_sql
    >>> solution = Solver("squared", signs=+1, lam=0).solve([[1, 0], [0, 1]], [2, -2])
    >>> score = to_sql(solution, dialect="sqlite", columns=["dose", "age"])
    >>> sqlite3.connect(":memory:").execute(f"SELECT ROUND({score}, 6) FROM (SELECT 3 AS dose, 50 AS age)").fetchall()
    [(6.0,)]
    """
    if not isinstance(dialect, str) or dialect not in DIALECTS:
        raise ValueError(f"dialect must be one of {', '.join(map(repr, DIALECTS))}, not {dialect!r}")
    fitted, writer = read_model(model), DIALECTS[dialect]
    first = fitted.solutions[0]
    if (card := fitted.card) is not None:
        from ._sql_terms import card_terms  # it needs scikit-learn, as its models do

        _refuse_output(output)
        if offset is not None:
            raise ValueError("offset is not for a Scorecard, whose points are those of its table")
        card.warn_if_class_was_guessed(fitted.inner.positive_class)
        terms = card_terms(card, writer, _quoted_columns(writer, columns, card.names, card.n_columns))
        return f"({total([str(fitted.inner.base_points_), *terms])})"
    if (additive := fitted.additive) is not None:
        from ._sql_terms import additive_terms

        _refuse_output(output)
        terms = additive_terms(additive, writer, _quoted_columns(writer, columns, additive.names, len(additive.terms)))
        sign = _sign(fitted.inner, first)
    else:
        quoted = _quoted_columns(writer, columns, first.feature_names, first.coef.shape[-1])
        coef, intercept, sign = _linear_score(fitted, output)
        products = (f"{writer.number(coef[k])} * {writer.any_as_double(quoted[k])}" for k in np.flatnonzero(coef))
        terms = [writer.number(intercept), *products]
    score = writer.as_double(total(terms + _offset_terms(writer, offset, first)))
    return f"({score})" if sign > 0 else f"(-{score})"


def _quoted_columns(dialect: Dialect, given: Any, fitted: Sequence[Hashable] | None, count: int) -> list[str]:
    names = [str(name) for name in fitted or (f"x{position}" for position in range(count))]
    if given is not None:
        names = list(given) if isinstance(given, Iterable) and not isinstance(given, str | dict) else []
        if len(names) != count or not all(isinstance(name, str) for name in names):
            raise ValueError(f"columns must be a list of {count} names, one for each of the model's columns")
    seen: dict[bytes, str] = {}
    for name in names:
        if (key := dialect.same_name(name)) in seen:
            raise ValueError(
                f"{dialect.name} cannot tell the column {name!r} from {seen[key]!r}; give them other names in columns"
            )
        seen[key] = name
    return [_quoted(dialect, name, "columns") for name in names]


def _quoted(dialect: Dialect, name: str, argument: str) -> str:
    if not name or "\0" in name:
        raise ValueError(f"SQL cannot name a column {name!r}; give another name in {argument}")
    return dialect.identifier(name)


def _refuse_output(output: Any) -> None:
    if output is not None:
        raise ValueError("output is for a model with a score for each class or target, but this one has a single score")


def _sign(model: Any, solution: Solution) -> int:
    """An estimator's score points toward its second class, and a solution's toward its positive one."""
    if isinstance(model, Solution) or solution.classes is None or len(model.solutions_) > 1 or solution.coef.ndim > 1:
        return 1
    return 1 if solution.classes[1] == model.classes_[1] else -1


def _linear_score(fitted: Unwrapped, output: Any) -> tuple[Any, float, int]:
    """Return the coefficients, the intercept, and the sign by which their score and the offset are multiplied."""
    model, solutions = fitted.inner, fitted.solutions
    models = np.hstack([solution._model() for solution in solutions]).T
    labels = getattr(model, "classes_", getattr(model, "classes", None))
    if len(models) == 2 and not isinstance(model, Solution) and solutions[0].coef.ndim == 2 and output is None:
        models = np.diff(models, axis=0)  # scikit-learn gives two classes one score
    if len(models) == 1:
        _refuse_output(output)
        return models[0, :-1], models[0, -1], _sign(model, solutions[0])
    if labels is None:
        labels = getattr(solutions, "target_names", None) or range(len(models))
    labels = labels.tolist() if isinstance(labels, np.ndarray) else list(labels)
    if output is None or output not in labels:
        raise ValueError(
            f"the model has {len(models)} scores, so output must name one of {labels[:10]}, not {output!r}"
        )
    chosen = models[labels.index(output)]
    return chosen[:-1], chosen[-1], 1


def _offset_terms(dialect: Dialect, offset: Any, solution: Solution) -> list[str]:
    if offset is None:
        solution._check_offset(None, None)
        return []
    if isinstance(offset, str):
        return [dialect.number_as_double(_quoted(dialect, offset, "offset"))]
    if not isinstance(offset, int | float | np.integer | np.floating) or not np.isfinite(offset):
        raise TypeError(f"offset must be the name of a column or one finite number, not {type(offset).__name__}")
    return [dialect.number(float(offset))] if offset else []
