"""One class per loss."""

from dataclasses import dataclass
from math import inf, log
from typing import Any, ClassVar

from .._utils.checks import check_integer, check_number, check_real
from .._utils.types import Array
from ._binomial import BinomialKernel
from ._clipped import ClippedKernel
from ._entropic import LogisticKernel, SoftmaxKernel
from ._kernel import Kernel
from ._links import IDENTITY, LOG, LOGIT, LOGIT_OF_MEAN, MARGIN, Link
from ._top_k import TopKKernel
from ._tweedie import TweedieKernel


@dataclass(frozen=True)
class Loss:
    """The base of every loss, for type annotations and `isinstance`. Losses are immutable and compare by value.

    Attributes
    ----------
    name : str
        The name that `scopt.Solver` accepts in place of the object.
    task : {"binary", "regression", "multiclass"}
        What kind of target the loss takes.

    Examples
    --------
    >>> from scopt import losses
    >>> loss = losses.Huber(delta=2)
    >>> isinstance(loss, losses.Loss), loss.name, loss.task
    (True, 'huber', 'regression')
    """

    name: ClassVar[str]
    task: ClassVar[str]  # the domain of y: two labels, any number of labels, or real numbers
    _link: ClassVar[Link] = MARGIN

    @property
    def _counts_events(self) -> bool:
        """Whether y is a number of events, so that one row can hold the evidence of many."""
        return False

    def _kernel(self, n_classes: int) -> Kernel:
        """Return the compiled kernel, which computes the loss's value, conjugate, dual step and curvature."""
        raise NotImplementedError

    def _kernel_near(self, kernel: Kernel, mean_y: float) -> Kernel:
        """Return a kernel suited to targets with this mean. It differs only if the typical curvature depends on y."""
        return kernel

    def _outside_domain(self, y: Array) -> tuple[Array, str] | None:
        """Return a mask of the invalid targets and a phrase for what they must be, or None if any number is valid."""
        return None

    def _score_scale(self, spread_of_y: float) -> float:
        """The size of a typical score."""
        return spread_of_y if self._link.in_units_of_y else 1.0

    def _null_score(self, mean_y: float) -> float | None:
        """The best constant score, if the mean of y decides it."""
        return None


@dataclass(frozen=True)
class Hinge(Loss):
    """The hinge loss, ``max(0, 1 - y z)``, of the support vector machine.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.Hinge(), signs=+1, lam=0.1)
    >>> solution = solver.solve([[1, -1], [-1, 1]], [1, 0])
    >>> solution.coef.round(2)
    array([1., 0.])
    """

    name, task = "hinge", "binary"

    def _kernel(self, n_classes: int) -> Kernel:
        return ClippedKernel(0, 1, gamma=0, margin=True)


@dataclass(frozen=True)
class SmoothHinge(Loss):
    """The hinge with its corner rounded: quadratic for ``1 - gamma < y z < 1``.

    Parameters
    ----------
    gamma : float
        Width of the rounded part, above 0.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.SmoothHinge(gamma=0.5), signs=+1, lam=0.1)
    >>> solution = solver.solve([[1, -1], [-1, 1]], [1, 0])
    >>> solution.coef.round(2)
    array([0.95, 0.  ])
    """

    name, task = "smooth_hinge", "binary"
    gamma: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "gamma", check_number("gamma", self.gamma))

    def _kernel(self, n_classes: int) -> Kernel:
        return ClippedKernel(0, 1, gamma=self.gamma, margin=True)


@dataclass(frozen=True)
class SquaredHinge(Loss):
    """The squared hinge loss, ``max(0, 1 - y z)**2``, with no factor of one half, as in scikit-learn.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.SquaredHinge(), signs=+1, lam=0.1)
    >>> solution = solver.solve([[1, -1], [-1, 1]], [1, 0])
    >>> solution.coef.round(2)
    array([0.95, 0.  ])
    """

    name, task = "squared_hinge", "binary"

    def _kernel(self, n_classes: int) -> Kernel:
        return ClippedKernel(0, inf, gamma=0.5, margin=True)


@dataclass(frozen=True)
class Logistic(Loss):
    """The loss of logistic regression, ``log(1 + exp(-y z))``.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.Logistic(), signs=+1, lam=0.1)
    >>> solution = solver.solve([[1, -1], [-1, 1]], [1, 0])
    >>> solution.coef.round(2)
    array([1.63, 0.  ])
    """

    name, task, _link = "logistic", "binary", LOGIT

    def _kernel(self, n_classes: int) -> Kernel:
        return LogisticKernel()

    def _null_score(self, mean_y: float) -> float | None:
        return log((1 + mean_y) / (1 - mean_y)) if abs(mean_y) < 1 - 1e-9 else None


@dataclass(frozen=True)
class Squared(Loss):
    """The loss of least squares and ridge regression, ``(y - z)**2 / 2``.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.Squared(), signs=+1, lam=0)
    >>> solution = solver.solve([[1], [1], [1]], [1, 2, 9])
    >>> solution.coef.round(2)
    array([4.])
    """

    name, task, _link = "squared", "regression", IDENTITY

    def _kernel(self, n_classes: int) -> Kernel:
        return ClippedKernel(-inf, inf, gamma=1, margin=False)

    def _null_score(self, mean_y: float) -> float | None:
        return mean_y


@dataclass(frozen=True)
class Absolute(Loss):
    """The loss of median regression, ``abs(y - z)``.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.Absolute(), signs=+1, lam=0)
    >>> solution = solver.solve([[1], [1], [1]], [1, 2, 9])
    >>> solution.coef.round(2)
    array([2.])
    """

    name, task, _link = "absolute", "regression", IDENTITY

    def _kernel(self, n_classes: int) -> Kernel:
        return ClippedKernel(-1, 1, gamma=0, margin=False)


@dataclass(frozen=True)
class Huber(Loss):
    """Huber's loss, which is quadratic for small residuals and linear for large ones.

    With ``r = y - z``, it is ``r**2 / 2`` for ``abs(r) <= delta``, and ``delta * (abs(r) - delta / 2)`` beyond.

    Parameters
    ----------
    delta : float
        Where the loss turns linear, in the units of y; above 0.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.Huber(delta=2), signs=+1, lam=0)
    >>> solution = solver.solve([[1], [1], [1]], [1, 2, 9])
    >>> solution.coef.round(2)
    array([2.5])
    """

    name, task, _link = "huber", "regression", IDENTITY
    delta: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "delta", check_number("delta", self.delta))

    def _kernel(self, n_classes: int) -> Kernel:
        return ClippedKernel(-self.delta, self.delta, gamma=1, margin=False)


@dataclass(frozen=True)
class Quantile(Loss):
    """The pinball loss ``max(quantile * r, (quantile - 1) * r)``, where ``r = y - z``.

    Parameters
    ----------
    quantile : float
        The quantile of y to predict, strictly between 0 and 1.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.Quantile(0.9), signs=+1, lam=0)
    >>> solution = solver.solve([[1], [1], [1]], [1, 2, 9])
    >>> solution.coef.round(2)
    array([9.])
    """

    name, task, _link = "quantile", "regression", IDENTITY
    quantile: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantile", check_number("quantile", self.quantile, below=1))

    def _kernel(self, n_classes: int) -> Kernel:
        return ClippedKernel(self.quantile - 1, self.quantile, gamma=0, margin=False)


@dataclass(frozen=True)
class _Deviance(Loss):
    """Half the unit deviance of a mean ``exp(z)``, whose variance goes with a power of that mean."""

    task, _link = "regression", LOG

    @property
    def _power(self) -> float:
        raise NotImplementedError

    @property
    def _counts_events(self) -> bool:
        return self._power == 1

    def _kernel(self, n_classes: int) -> Kernel:
        return TweedieKernel(self._power)

    def _kernel_near(self, kernel: Kernel, mean_y: float) -> Kernel:
        return TweedieKernel(self._power, mean_y or 1.0)

    def _outside_domain(self, y: Array) -> tuple[Array, str] | None:
        if self._power == 2:
            return y <= 0, "above 0"
        return y < 0, "at least 0"

    def _null_score(self, mean_y: float) -> float | None:
        return log(mean_y) if mean_y > 0 else None


@dataclass(frozen=True)
class Poisson(_Deviance):
    """The loss for counts and rates, ``mu - y + y log(y / mu)``, with ``mu = exp(z)`` and ``y >= 0``.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.Poisson(), signs=+1, lam=0)
    >>> solution = solver.solve([[1], [2]], [2, 4])
    >>> solution.predict([[3]]).round(2)
    array([8.])
    """

    name, _power = "poisson", 1.0


@dataclass(frozen=True)
class Gamma(_Deviance):
    """The loss for sizes and costs, ``y / mu - 1 - log(y / mu)``, with ``mu = exp(z)`` and ``y > 0``.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.Gamma(), signs=+1, lam=0)
    >>> solution = solver.solve([[1], [2]], [2, 4])
    >>> solution.predict([[3]]).round(2)
    array([8.])
    """

    name, _power = "gamma", 2.0


@dataclass(frozen=True)
class Tweedie(_Deviance):
    """Half the Tweedie deviance of ``mu = exp(z)``: for totals that are often exactly 0, ``y >= 0``.

    Parameters
    ----------
    power : float
        The variance goes with ``mu ** power``. From 1, which is `Poisson`, to 2, which is `Gamma`.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.Tweedie(power=1.5), signs=+1, lam=0)
    >>> solution = solver.solve([[1], [2]], [2, 4])
    >>> solution.predict([[3]]).round(2)
    array([8.])
    """

    name = "tweedie"
    power: float = 1.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "power", check_real("power", self.power))
        if not 1 <= self.power <= 2:
            raise ValueError(f"power must be between 1 and 2, not {self.power!r}")

    @property
    def _power(self) -> float:
        return self.power


@dataclass(frozen=True)
class NegativeBinomial(Loss):
    """Half the deviance of overdispersed counts, ``y >= 0``, with the mean ``mu = exp(z)``.

    With ``r = 1 / dispersion``, it is ``y log(y / mu) - (y + r) log((y + r) / (mu + r))``.

    Parameters
    ----------
    dispersion : float or "auto"
        The variance is ``mu + dispersion * mu**2``. It must be above 0. statsmodels calls it ``alpha``, and R's
        ``theta`` is its inverse. "auto" estimates it by maximum likelihood, and the solution's ``loss`` then holds the
        number. A path or a tuned model estimates it at the solver's own `lam`, and keeps it for every penalty.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.NegativeBinomial(dispersion=0.5), signs=+1, lam=0)
    >>> solver.solve([[1], [2]], [2, 4]).predict([[3]]).round(2)
    array([8.])
    """

    name, task, _link = "negative_binomial", "regression", LOG
    dispersion: Any = 1.0

    @property
    def _is_estimated(self) -> bool:
        return isinstance(self.dispersion, str)

    def __post_init__(self) -> None:
        if isinstance(self.dispersion, str):
            if self.dispersion != "auto":
                raise ValueError(f"dispersion must be a number above 0 or 'auto', not {self.dispersion!r}")
            return
        object.__setattr__(self, "dispersion", check_number("dispersion", self.dispersion))
        if not 1e-100 < self.dispersion < 1e100:
            raise ValueError(f"dispersion must be between 1e-100 and 1e100, not {self.dispersion!r}")

    @property
    def _counts_events(self) -> bool:
        return True

    def _kernel(self, n_classes: int) -> Kernel:
        return BinomialKernel(1.0 if self._is_estimated else 1 / self.dispersion)

    def _kernel_near(self, kernel: Kernel, mean_y: float) -> Kernel:
        return BinomialKernel(1 / self.dispersion, mean_y or 1.0)

    def _outside_domain(self, y: Array) -> tuple[Array, str] | None:
        return y < 0, "at least 0"

    def _null_score(self, mean_y: float) -> float | None:
        return log(mean_y) if mean_y > 0 else None


@dataclass(frozen=True)
class Binomial(Loss):
    """The loss for proportions, ``0 <= y <= 1``, with the mean ``p = 1 / (1 + exp(-z))``.

    It is ``y log(y / p) + (1 - y) log((1 - y) / (1 - p))``. Give each row's number of trials as its weight.

    Examples
    --------
    >>> from scopt import Solver
    >>> solver = Solver("binomial", signs=+1, lam=0, fit_intercept=True)
    >>> solver.solve([[0], [2]], [0.1, 0.9], sample_weight=[20, 30]).predict([[1]]).round(2)
    array([0.5])
    """

    name, task, _link = "binomial", "regression", LOGIT_OF_MEAN

    def _kernel(self, n_classes: int) -> Kernel:
        return BinomialKernel()

    def _outside_domain(self, y: Array) -> tuple[Array, str] | None:
        return (y < 0) | (y > 1), "a proportion between 0 and 1, with the number of trials as its weight,"

    def _null_score(self, mean_y: float) -> float | None:
        return log(mean_y / (1 - mean_y)) if 0 < mean_y < 1 - 1e-12 else None


@dataclass(frozen=True)
class Softmax(Loss):
    """The loss of multinomial logistic regression, ``log(sum(exp(z))) - z[y]``.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.Softmax(), signs=+1)
    >>> solution = solver.solve([[1, 0, 0], [0, 1, 0], [0, 0, 1]], ["a", "b", "c"])
    >>> solution.predict([[0, 1, 0]]).tolist()
    ['b']
    """

    name, task, _link = "softmax", "multiclass", LOGIT

    def _kernel(self, n_classes: int) -> Kernel:
        return SoftmaxKernel(n_classes)


@dataclass(frozen=True)
class MaxHinge(Loss):
    """The largest of ``z[c] - z[y] + (c != y)`` over the classes c: the Crammer-Singer support vector machine.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.MaxHinge(), signs=+1)
    >>> solution = solver.solve([[1, 0, 0], [0, 1, 0], [0, 0, 1]], ["a", "b", "c"])
    >>> solution.predict([[0, 1, 0]]).tolist()
    ['b']
    """

    name, task = "max_hinge", "multiclass"

    def _kernel(self, n_classes: int) -> Kernel:
        return TopKKernel(n_classes, 1)


@dataclass(frozen=True)
class TopKHinge(Loss):
    """The mean of the k largest of ``z[c] - z[y] + (c != y)``, the true class among them, or 0 if that is negative.

    Parameters
    ----------
    k : int
        At least 1, and below the number of classes.

    Examples
    --------
    >>> from scopt import Solver, losses
    >>> solver = Solver(losses.TopKHinge(k=2), signs=+1)
    >>> solution = solver.solve([[1, 0, 0], [0, 1, 0], [0, 0, 1]], ["a", "b", "c"])
    >>> solution.predict([[0, 1, 0]]).tolist()
    ['b']
    """

    name, task = "top_k_hinge", "multiclass"
    k: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", check_integer("k", self.k, 1))

    def _kernel(self, n_classes: int) -> Kernel:
        if self.k >= n_classes:
            raise ValueError(f"top_k_hinge needs k below the number of classes, but k={self.k} and y has {n_classes}")
        return TopKKernel(n_classes, self.k)


BY_NAME: dict[str, type[Loss]] = {
    loss.name: loss for loss in (*Loss.__subclasses__(), *_Deviance.__subclasses__()) if loss is not _Deviance
}


def task_of(loss: object) -> str | None:
    """Return the task of a loss or of its name. An unknown loss gives None, as scikit-learn's tags must not raise."""
    if isinstance(loss, str):
        loss = BY_NAME.get(loss)
    return getattr(loss, "task", None)


def resolve_loss(loss: object) -> Loss:
    if isinstance(loss, Loss) and type(loss) is not Loss:
        return loss
    if isinstance(loss, str) and loss in BY_NAME:
        return BY_NAME[loss]()
    raise ValueError(f"unknown loss {loss!r}; pass an instance from scopt.losses or one of: {', '.join(BY_NAME)}")
