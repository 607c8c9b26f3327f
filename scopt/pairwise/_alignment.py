"""Similarities of protein sequences."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.checks import check_integer
from .._utils.types import Array
from ..inputs.numbers import as_floats

# Karlin and Altschul's (lambda, K) for BLOSUM62, as NCBI BLAST tabulates them, by (gap_open, gap_extend). BLAST charges
# its opening cost on top of the first residue's, so its "11, 1" is (12, 1) here.
_STATISTICS = {
    (10, 1): (0.206, 0.010),
    (11, 1): (0.243, 0.024),
    (12, 1): (0.267, 0.041),
    (13, 1): (0.283, 0.059),
    (14, 1): (0.292, 0.071),
    (8, 2): (0.201, 0.012),
    (9, 2): (0.239, 0.027),
    (10, 2): (0.264, 0.045),
    (11, 2): (0.279, 0.058),
    (12, 2): (0.291, 0.075),
    (13, 2): (0.297, 0.082),
}


def _refuse_strings(queries: Any, targets: Any) -> None:
    if isinstance(queries, str) or isinstance(targets, str):
        raise TypeError("queries and targets must each be a list of sequences, not one string")


def smith_waterman(queries: Sequence[str], targets: Sequence[str], *, gap_open: int = 11, gap_extend: int = 1) -> Array:
    """Compute the local alignment scores of protein sequences under BLOSUM62, by pyopal.

    Parameters
    ----------
    queries, targets : sequence of str
        Amino acid sequences, in one-letter codes.
    gap_open, gap_extend : int
        The penalty for a gap's first residue, and for each further one.

    Returns
    -------
    ndarray of shape (len(queries), len(targets))
        The scores.

    Examples
    --------
    >>> from scopt.pairwise import smith_waterman
    >>> smith_waterman(["MKWV"], ["MKWV", "AAWA"])
    array([[25., 11.]])
    """
    try:
        import pyopal
    except ImportError as error:
        raise ImportError("smith_waterman needs pyopal: python -m pip install pyopal") from error
    _refuse_strings(queries, targets)
    aligner = pyopal.Aligner(
        "BLOSUM62",
        gap_open=check_integer("gap_open", gap_open, 0),
        gap_extend=check_integer("gap_extend", gap_extend, 0),
    )
    database = pyopal.Database([str(target).upper() for target in targets])
    scores = np.zeros((len(queries), len(targets)))
    for row, query in zip(scores, queries):
        for result in aligner.align(str(query).upper(), database, algorithm="sw"):
            row[result.target_index] = result.score
    return scores


def evalue_similarity(
    queries: Sequence[str], targets: Sequence[str], *, gap_open: int = 11, gap_extend: int = 1, scores: Any = None
) -> Array:
    """Measure how unlikely each alignment is by chance, given the lengths: ``log1p(max(0, -log E))``.

    ``E = K m n exp(-lambda S)`` is the number of alignments with a score of S or more that unrelated sequences of the
    lengths m and n are expected to have. Most pairs get 0 or little more. It can serve as the `similarity` of a
    `PairwiseClassifier`.

    Parameters
    ----------
    queries, targets : sequence of str
        Amino acid sequences, in one-letter codes.
    gap_open, gap_extend : int
        As in `smith_waterman`: 10 to 14 with 1, or 8 to 13 with 2. They decide lambda and K, which are NCBI BLAST's.
        The default has 0.243 and 0.024. BLAST counts its costs differently: its own default, with 0.267 and 0.041,
        is ``gap_open=12``.
    scores : array-like of shape (len(queries), len(targets)), optional
        The result of `smith_waterman` for these sequences and costs, if you have it. Nothing is then aligned.

    Returns
    -------
    ndarray of shape (len(queries), len(targets))
        The similarities, which are at least 0.

    Examples
    --------
    >>> from scopt.pairwise import evalue_similarity
    >>> evalue_similarity(["MKWVTFISLL"], ["MKWVTFISLL", "GGGGGGGGGG"]).round(1)
    array([[2.5, 0. ]])
    """
    costs = check_integer("gap_open", gap_open, 0), check_integer("gap_extend", gap_extend, 0)
    if costs not in _STATISTICS:
        raise ValueError(
            f"no E-value is known for gap_open={gap_open} with gap_extend={gap_extend}; "
            "gap_open must be 10 to 14 with gap_extend=1, or 8 to 13 with gap_extend=2"
        )
    _refuse_strings(queries, targets)
    queries, targets = list(queries), list(targets)
    for name, sequences in (("queries", queries), ("targets", targets)):
        for place, sequence in enumerate(sequences):
            if not hasattr(sequence, "upper"):
                raise TypeError(f"{name} must hold sequences as text, but entry {place} is {sequence!r}")
    m, n = (np.array([len(sequence) for sequence in sequences]) for sequences in (queries, targets))
    if scores is None:
        scores = smith_waterman(queries, targets, gap_open=gap_open, gap_extend=gap_extend)
    scores = as_floats(scores, "scores")
    if scores.shape != (len(m), len(n)):
        raise ValueError(f"scores must have shape {(len(m), len(n))} for these sequences, not {scores.shape}")
    if not ((scores >= 0) & (scores < np.inf)).all():
        raise ValueError("scores must be finite and at least 0, as local alignment scores are")
    rate, factor = _STATISTICS[costs]
    pairs = np.multiply.outer(m, n, dtype=np.float64)
    surprise = rate * scores.astype(np.float64, copy=False) - np.log(factor * np.maximum(pairs, 1))
    return np.log1p(np.maximum(surprise, 0) * (scores > 0))  # very short sequences would pass without any match
