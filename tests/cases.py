"""Fewer cases than the full product, in which each two values still meet."""

import pytest
from allpairspy import AllPairs


def pairwise(**values):
    """As stacked `parametrize` marks, one for each keyword."""
    return pytest.mark.parametrize(tuple(values), list(AllPairs(list(map(list, values.values())))))
