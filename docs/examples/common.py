"""What the examples on public data share: their options, and finding the public data."""

import argparse
import os
from pathlib import Path

_LIBSVM = (
    "It is {} from the LIBSVM data sets, https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/, compressed with xz."
)
SOURCES = {
    "FecalWater.csv.xz": "It is the data of Green et al. (2021), doi:10.3389/fmicb.2021.684533, compressed with xz, "
    "from GitHub: Cornell-Food-Safety-ML-Repository/Predicting-fecal-contamination-in-agricultural-water.",
    "yeast_proteins.tsv.xz": "It is a table of yeast proteins from the Saccharomyces Genome Database, with the columns "
    "orf, sequence and process (GO-slim terms joined by '|'), tab-separated and compressed with xz.",
    "california_prop99.csv": "It is the data of Abadie, Diamond and Hainmueller (2010), from GitHub: "
    "synth-inference/synthdid.",
    "freMTPL2freq.csv.xz": "It is the table of that name from Dutang and Charpentier's R package CASdatasets, with a "
    "column 'learn' that marks the training rows of Noll, Salzmann and Wüthrich, compressed with xz.",
    "covtype.binary.libsvm.xz": _LIBSVM.format("covtype.binary"),
    "w8a.libsvm.xz": _LIBSVM.format("w8a"),
    "phishing.libsvm.xz": _LIBSVM.format("phishing"),
}


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path(), help="folder for the table and the figure")
    return parser


def data_folder() -> Path:
    return Path(os.environ.get("SCOPT_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))


def data_file(name: str) -> Path:
    if not (path := data_folder() / name).exists():
        raise SystemExit(f"{path} is missing. {SOURCES[name]} Name its folder in SCOPT_DATA.")
    return path


def publish(name: str, text: str, figure, folder: Path) -> None:
    """Print the table, and save it and the figure."""
    print(text)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.txt").write_text(text + "\n")
    figure.savefig(folder / f"{name}.png", dpi=110)
    print(f"Saved {folder / name}.png")
