"""The asv benchmarks."""

from . import measurements, peers, workloads
from .timing import best_time


class _Fit:
    number, repeat, rounds, warmup_time, timeout = 1, (1, 3, 5.0), 1, 0, 600

    def time_solve(self, *_):
        self.fit()

    def peakmem_solve(self, *_):
        self.fit()

    def track_epochs(self, *_):
        return self.fit().n_epochs

    def track_extra_memory(self, *_):
        return measurements.extra_memory(self.fit)

    track_epochs.unit, track_extra_memory.unit = "epochs", "bytes"


class Algorithms(_Fit):
    params = ["phishing", "w8a"], ["auto", "sdca", "pegasos", "newton"]
    param_names = "data", "algorithm"

    def setup(self, name, algorithm):
        self.fit = measurements.make_fit(name, "sharp_hinge", algorithm=algorithm, max_epochs=500)


class Tables:
    params = ["signs", "net 0.1", "net 0.01", "path"], [name + end for name in workloads.TABLES for end in ("", "_std")]
    param_names, timeout = ("problem", "table"), 600

    def setup(self, kind, name):
        self.task = measurements.table_task(kind, name)

    def time_solve(self, *_):
        measurements.solve_task(self.task)


class SparseL1(Tables):
    params = ["net 0.1", "net 0.01", "path"], ["imdb"]


class Pricing:
    params, param_names = list(workloads.PRICING), ["table"]

    def setup(self, name):
        self.task = measurements.pricing_task(name)

    time_solve = Tables.time_solve


class Mixtures:
    params, param_names = [[(30, 40), (500, 20), (200, 2000), (100, 8, 5000), (800, 30, 2000)]], ["shape"]

    def setup(self, shape):
        self.task = measurements.mixture_task(*shape)

    time_solve = Tables.time_solve


class IllConditioned:
    params, param_names = list(measurements.ILL_CONDITIONED), ["problem"]

    def setup(self, name):
        self.task = measurements.ILL_CONDITIONED[name]()

    time_solve = Tables.time_solve


class Multiclass(_Fit):
    params = workloads.MULTICLASS, ["softmax", "max_hinge", "top_k_hinge"]
    param_names = "data", "loss"

    def setup(self, name, loss):
        self.fit = measurements.make_fit(name, loss)


class Scaling(_Fit):
    params = ["covtype", "imdb"], [1, 3, 10]
    param_names = "data", "copies"

    def setup(self, name, copies):
        X, y, signs = measurements.stacked(name, copies)
        self.fit = lambda: measurements.make_solver("logistic", signs, lam=copies / len(y)).solve(X, y)


class DefaultsConverge:
    params = measurements.HARD, measurements.PAPER_LOSSES, [False, True]
    param_names = "data", "loss", "fit_intercept"
    timeout, unit = 600, "seconds"

    def track_seconds(self, name, loss, fit_intercept):
        seconds, solution = best_time(measurements.make_fit(name, loss, fit_intercept=fit_intercept), 1)
        assert solution.converged
        return seconds


class AgainstLbfgsb:
    params, param_names, timeout, unit = workloads.BINARY, ["data"], 600, "times faster"

    def track_speed_up(self, name):
        ours, solution = best_time(measurements.make_fit(name, "sharp_hinge"))
        task = peers.Task("sharp_hinge", *workloads.load(name), goal=solution.primal * (1 + 1e-6))
        return best_time(lambda: peers.fit_lbfgsb(task, task.X, 0), 1)[0] / ours


class Ratios:
    timeout, unit = 600, "ratio"

    def track_sdca_padding(self):
        return measurements.padding_ratio("sdca")

    def track_pegasos_padding(self):
        return measurements.padding_ratio("pegasos")

    def track_thread_gain(self):
        return measurements.thread_gain()

    def track_path_gain(self):
        return measurements.path_gain("phishing", "logistic")

    def track_squared_path_gain(self):
        return measurements.path_gain("CPS1988", "squared")
