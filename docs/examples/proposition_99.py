"""The effect of California's Proposition 99 on the sales of cigarettes, by a synthetic control with placebos."""

import io

import numpy as np
import pandas as pd
from common import data_file, make_parser, publish
from matplotlib.figure import Figure

from scopt import Solution, Solver

TREATED, FIRST_YEAR = "California", 1989


def synthetic_control(sales: pd.DataFrame, state: str) -> tuple[Solution, pd.Series]:
    """`sales` has a row for each year and a column for each state. Return the mixture, and the state's excess over
    it."""
    donors, before = sales.drop(columns=[state, TREATED]), sales.index < FIRST_YEAR
    mixture = Solver("squared", signs=+1, sum_to=1, lam=0).solve(donors[before], sales[state][before])
    return mixture, sales[state] - mixture.predict(donors)


def error_ratio(excess: pd.Series) -> float:
    """The root mean square of the excess after the tax, over that before it."""
    before = excess.index < FIRST_YEAR
    return np.sqrt(np.mean(excess[~before] ** 2) / np.mean(excess[before] ** 2))


def main() -> None:
    options = make_parser(__doc__).parse_args()
    table = pd.read_csv(data_file("california_prop99.csv"), sep=";")
    sales = table.pivot(index="Year", columns="State", values="PacksPerCapita")
    mixture, excess = synthetic_control(sales, TREATED)
    placebos = sales.apply(lambda column: synthetic_control(sales, column.name)[1])
    rank = int(placebos.apply(error_ratio).rank(ascending=False)[TREATED])

    mixture.summary(max_rows=12, file=(summary := io.StringIO()))
    text = (
        f"{summary.getvalue()}\nMean effect from {FIRST_YEAR} on: {excess.loc[FIRST_YEAR:].mean():.1f} packs a head.\n"
        f"By its error ratio {TREATED} ranks {rank} of {sales.shape[1]} states, so p = {rank / sales.shape[1]:.3f}."
    )
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(sales[TREATED], label=TREATED)
    left.plot(sales[TREATED] - excess, "--", label="synthetic control")
    right.plot(placebos.drop(columns=TREATED), color="0.8", linewidth=0.8)[0].set_label("placebos")
    right.plot(excess, label=TREATED)
    for ax, label in ((left, "packs a head"), (right, "excess over the synthetic control")):
        ax.axvline(FIRST_YEAR - 0.5, color="black", linewidth=0.8)
        ax.set(xlabel="year", ylabel=label)
        ax.legend(loc="upper right")
    publish("proposition_99", text, figure, options.out)


if __name__ == "__main__":
    main()
