import pickle
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_blobs
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.preprocessing import StandardScaler

from scopt.pairwise import PairwiseClassifier, evalue_similarity, smith_waterman

aligns = pytest.mark.skipif(not find_spec("pyopal"), reason="pyopal, of the proteins extra, is not installed")
POINTS, CLASS = make_blobs(60, centers=3, cluster_std=2.5, random_state=0)
K = rbf_kernel(POINTS)
MEMBERS = np.arange(3)[:, None] == CLASS


@pytest.mark.parametrize(
    ("loss", "y", "members"),
    [
        ("hinge", np.where(CLASS == 0, "yes", "no"), MEMBERS[:1]),
        ("hinge", CLASS, MEMBERS),
        ("softmax", CLASS, MEMBERS),
        ("logistic", ~MEMBERS.T, ~MEMBERS),
    ],
)
def test_each_column_takes_the_sign_of_its_label(loss, y, members):
    signs = np.where(members, 1, -1)
    model = PairwiseClassifier(loss=loss).fit(K, y)
    assert (signs * model.coef_).min() == 0 and model.score(K, y) > 0.5
    assert (signs * PairwiseClassifier(loss=loss, constrained=False).fit(K, y).coef_).min() < 0


def test_cross_validation_cuts_rows_and_columns():
    scaler = StandardScaler()
    by_matrix, by_function = (
        cross_val_predict(model, X, CLASS, cv=KFold(3), method="decision_function")
        for model, X in [
            (PairwiseClassifier(preprocessor=scaler), K),
            (PairwiseClassifier(rbf_kernel, preprocessor=scaler), POINTS.tolist()),
        ]
    )
    np.testing.assert_allclose(by_matrix, by_function, atol=0.02)


def test_errors():
    with pytest.raises(ValueError, match="square matrix"):
        PairwiseClassifier().fit(K[:, :50], CLASS)
    with pytest.raises(ValueError, match="one per training item"):
        PairwiseClassifier().fit(K, CLASS).predict(K[:, :50])
    with pytest.raises(ValueError, match="similarity must be"):
        PairwiseClassifier("cosine").fit(K, CLASS)
    with pytest.raises(ValueError, match="similarity must return shape"):
        PairwiseClassifier(lambda a, b: np.eye(2)).fit(POINTS, CLASS)


@aligns
def test_smith_waterman_by_hand():
    # BLOSUM62 gives W-W 11 and A-A 4, and a gap of one residue costs 11.
    assert smith_waterman(["WWWAWWW"], ["WWWAWWW", "wwwwww", "A"]).tolist() == [[70, 55, 4]]


@aligns
def test_smith_waterman_matches_the_public_matrix(data_folder):
    sequences = pd.read_csv(data_folder / "yeast_proteins.tsv.xz", sep="\t", keep_default_na=False)["sequence"][:12]
    known = np.load(data_folder / "yeast_sw.npz")["scores"][:12, :12]
    np.testing.assert_array_equal(smith_waterman(sequences, sequences), known)


def random_proteins(count, length, seed):
    """With the residues' usual frequencies, in parts per thousand."""
    shares = np.array([78, 51, 45, 54, 19, 43, 63, 74, 22, 51, 90, 57, 22, 39, 52, 71, 58, 13, 32, 64])
    letters = np.random.default_rng(seed).choice(list("ARNDCQEGHILKMFPSTWYV"), (count, length), p=shares / shares.sum())
    return ["".join(row) for row in letters]


@pytest.mark.parametrize("costs", [{}, {"gap_open": 12}, {"gap_open": 13, "gap_extend": 2}])
@aligns
def test_e_values_count_chance_alignments(costs):
    """E < 0.1 should happen for a tenth of unrelated pairs, or for somewhat fewer since sequences have ends. The
    constants of BLAST's own 11 and 1 would give 0.13 for the default costs."""
    similarity = evalue_similarity(random_proteins(30, 1000, 0), random_proteins(40, 1000, 1), **costs)
    assert 0.04 < np.mean(np.expm1(similarity) > np.log(10)) < 0.11


@aligns
def test_e_values_by_hand():
    queries, targets = ["WWWAWWW", ""], ["WWWAWWW", "D"]
    expected = [[np.log1p(0.243 * 70 - np.log(0.024 * 49)), 0], [0, 0]]
    np.testing.assert_allclose(evalue_similarity(queries, targets), expected)
    np.testing.assert_allclose(evalue_similarity(queries, targets, scores=[[70, 0], [0, 0]]), expected)
    assert evalue_similarity(queries, targets, gap_open=12)[0, 0] == np.log1p(0.267 * 70 - np.log(0.041 * 49))


@aligns
def test_e_values_as_a_similarity():
    proteins = [
        tail + ("WCWHWCWYHW", "HYHMCFFWMY")[number % 2] for number, tail in enumerate(random_proteins(20, 50, 0))
    ]
    model = PairwiseClassifier(evalue_similarity).fit(proteins[:10], np.arange(10) % 2)
    assert pickle.loads(pickle.dumps(model)).predict(proteins[10:]).tolist() == [0, 1] * 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gap_open": 5}, "no E-value is known for gap_open=5"),
        ({"scores": [[1, 2]]}, r"scores must have shape \(1, 1\)"),
        ({"scores": [[np.nan]]}, "scores must be finite"),
        ({"queries": "AW"}, "not one string"),
        ({"targets": [300]}, "targets must hold sequences as text, but entry 0 is 300"),
    ],
)
def test_e_value_errors(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        evalue_similarity(**{"queries": ["AW"], "targets": ["AW"]} | arguments)


@pytest.mark.parametrize("loss", ["hinge", "softmax"])
def test_a_class_of_weight_zero_drops_out_with_its_signs(loss):
    model = PairwiseClassifier(loss=loss).fit(K, CLASS, sample_weight=CLASS > 0)
    assert model.classes_.tolist() == [1, 2] and (np.where(MEMBERS[2], 1, -1) * model.coef_[-1]).min() == 0


def test_named_columns_are_aligned():
    frame = pd.DataFrame(K).add_prefix("item")
    model = PairwiseClassifier().fit(frame, CLASS)
    np.testing.assert_allclose(model.decision_function(frame.iloc[:, ::-1]), model.decision_function(K))
