import numpy as np

from climvar.core.blocks import SourceBlocks

# Out of order, and with no block for variable 1 at lag 2.
BLOCKS = SourceBlocks(variable=np.array([1, 0, 0]), lag=np.array([1, 2, 1]), kind=np.array(["field"] * 3))


def test_a_block_is_found_by_its_variable_and_lag():
    assert BLOCKS.position(0, lag=2) == 1
    assert BLOCKS.own_lags(np.array([0])).tolist() == [[False, True, True]]


def test_values_are_placed_by_the_table_and_not_by_their_order():
    assert BLOCKS.by_lag(np.array([7, 8, 9])).tolist() == [[9, 7], [8, 0]]
    assert BLOCKS.by_link(np.array([[7, 8, 9]])).tolist() == [[[9, 7]], [[8, 0]]]
