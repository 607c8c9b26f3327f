"""The examples at a small size, on made-up files of the public data's form, so that they run anywhere."""

import lzma
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
WITHOUT_PICTURE = ("quickstart", "few_rows", "coverage_of_intervals", "coverage_in_hard_cases")


def run(name, folder, *arguments):
    environment = os.environ | {"SCOPT_DATA": str(folder), "MPLBACKEND": "Agg"}
    command = [sys.executable, EXAMPLES / f"{name}.py", *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)


def output(name, folder, *arguments):
    result = run(name, folder, *arguments)
    assert result.returncode == 0, result.stderr
    assert name in WITHOUT_PICTURE or (folder / f"{name}.png").stat().st_size > 5000
    return result.stdout


def test_quickstart_shows_that_signs_help(tmp_path):
    signed, free = map(float, re.findall(r"0\.\d+", output("quickstart", tmp_path, "--draws", "50")))
    assert signed > free + 0.02


def test_few_rows(tmp_path):
    text = output("few_rows", tmp_path, "--draws", "1", "--tables", "Carseats", "birthwt")
    ours, peer = map(float, re.findall(r"(\S+) / (\S+)", re.search("Carseats.*", text)[0])[-1])
    assert ours == pytest.approx(peer, abs=0.02) and ours > 0.4 and "log loss" in text


def test_coverage_of_intervals(tmp_path):
    sizes = "--trials", "12", "--bootstraps", "1", "--resamples", "10", "--curves", "1", "--most-rows", "30"
    text = output("coverage_of_intervals", tmp_path, *sizes, "--jobs", "1")
    linear, additive = re.findall(r"normal +(?:30 +1 +0.7|200) +(\S+)", text)
    assert float(linear) > 0.7 and float(additive) > 0.6


def test_coverage_in_hard_cases(tmp_path):
    text = output("coverage_in_hard_cases", tmp_path, "--trials", "8", "--jobs", "1")
    *_, sandwich, _, jackknife, warns = map(float, re.search(r"1 of 40 groups treated (.*)", text)[1].split())
    assert sandwich < 0.7 and jackknife == warns == 1 and "trend" in text


def test_credit_scorecard(tmp_path):
    text = output("credit_scorecard", tmp_path)
    assert float(re.search(r"AUC (\S+)", text)[1]) > 0.8 and "(base)" in text and "reason 1" in text
    assert "SQL agrees on 1114 of 1114" in text and "Consumer loans" in (tmp_path / "credit_scorecard.html").read_text()


def test_claim_frequency(tmp_path):
    relativities = [
        float(line.split()[-1]) for line in output("claim_frequency", tmp_path).splitlines() if "Age" in line
    ]
    assert len(relativities) == 4 and relativities == sorted(relativities, reverse=True) and relativities[0] > 1.1
    assert (tmp_path / "claim_frequency.sql").exists() and (tmp_path / "claim_frequency.html").exists()


def test_claim_pairs_finds_a_planted_pair(tmp_path):
    rng = np.random.default_rng(0)
    policies = pd.DataFrame({"Exposure": 1.0, "learn": rng.random(3000) < 0.8, "Area": rng.choice(["A", "B"], 3000)})
    policies = policies.assign(BonusMalus=rng.uniform(50, 150, 3000), VehBrand="B", VehGas="G", Region="R")
    claims = rng.poisson(np.exp((policies.BonusMalus - 100) / 30 * (policies.Area == "A") - 0.5))
    policies.astype({"learn": int}).assign(ClaimNb=claims).to_csv(tmp_path / "freMTPL2freq.csv.xz")
    deviances = dict(re.findall(r"scopt, (\w+) pairs +(\S+)", output("claim_pairs", tmp_path)))
    assert float(deviances["1"]) < float(deviances["no"])


def test_proposition_99_finds_a_planted_effect(tmp_path):
    rng, years = np.random.default_rng(0), np.arange(1970, 2001)
    sales = pd.DataFrame(100 + 10 * rng.normal(size=(31, 9)), pd.Index(years, name="Year"), list("ABCDEFGHI"))
    sales["California"] = 0.7 * sales["A"] + 0.3 * sales["B"] - 20 * (years >= 1989) + 0.01 * rng.normal(size=31)
    sales.rename_axis(columns="State").stack().rename("PacksPerCapita").to_csv(
        tmp_path / "california_prop99.csv", sep=";"
    )
    text = output("proposition_99", tmp_path)
    assert "-20.0 packs" in text and "ranks 1 of 10" in text


def test_water_quality(tmp_path):
    values = np.random.default_rng(0).normal(7, 1, (80, 6))
    water = pd.DataFrame(values, columns=["w_t", "cond", "turb", "ph", "do", "flow"])
    water.assign(ecoli=2.5 + water.turb - water.flow).to_csv(tmp_path / "FecalWater.csv.xz")
    pairs = re.findall(
        r"ROC +\w+ +\d+ +(\S+) +(\S+)",
        output("water_quality", tmp_path, "--draws", "20", "--tuned-draws", "4", "--jobs", "1"),
    )
    assert len(pairs) == 6 and all(float(signed) > float(free) > 0.5 for signed, free in pairs)


def test_svm_pairwise_aligns_and_caches(tmp_path):
    pytest.importorskip("pyopal")
    rng = np.random.default_rng(0)
    motifs, has = ["WCWHWCWY", "HYHMCFFW"], rng.random((60, 2)) < 0.5
    proteins = [
        {
            "orf": f"P{number}",
            "process": "|".join(np.compress(row, ["one", "two"])),
            "sequence": "".join([*rng.choice(list("AGSTLVEK"), 20), *np.compress(row, motifs)]),
        }
        for number, row in enumerate(has)
    ]
    pd.DataFrame(proteins).to_csv(tmp_path / "yeast_proteins.tsv.xz", sep="\t")
    text = output("svm_pairwise", tmp_path, "--splits", "1")
    raw, e_values = map(float, re.findall(r"mean +(\S+)", text))
    assert min(raw, e_values) > 0.9 and (tmp_path / "yeast_sw.npz").exists()
    again = run("svm_pairwise", tmp_path, "--splits", "1")
    assert again.stdout == text and "aligning" not in again.stderr


def test_convergence(tmp_path):
    X = np.random.default_rng(0).normal(size=(300, 5)) / 3
    with lzma.open(tmp_path / "phishing.libsvm.xz", "wb") as file:
        dump_svmlight_file(X, np.sign(X.sum(axis=1)), file, zero_based=False)
    excess = re.findall(r"\d\.\de-\d+", output("convergence", tmp_path, "--data", "phishing", "--epochs", "40"))
    assert len(excess) == 9 and max(map(float, excess)) < 0.1


@pytest.mark.parametrize(
    ("name", "source"), [("water_quality", "Green"), ("svm_pairwise", "Saccharomyces"), ("convergence", "LIBSVM")]
)
def test_a_missing_file_names_its_source(name, source, tmp_path):
    result = run(name, tmp_path)
    assert result.returncode == 1 and source in result.stderr and "Traceback" not in result.stderr
