"""SVM-Pairwise with signs: likeness to a positive example may only raise a score, and to a negative one lower it.

Needs the ``sklearn`` extra; aligning sequences needs ``proteins`` too.
"""

from ._alignment import evalue_similarity, smith_waterman
from ._classifier import PairwiseClassifier

__all__ = ["PairwiseClassifier", "evalue_similarity", "smith_waterman"]

for _name in __all__:  # pickles and the manual use the public home
    globals()[_name].__module__ = __name__
