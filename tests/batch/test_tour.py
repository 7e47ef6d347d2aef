import numpy as np
import pytest

from psqp_fast._batch.tour import BLOCK, tour


def steps(points):
    return np.linalg.norm(np.diff(points[tour(points)], axis=0), axis=1)


@pytest.mark.parametrize("count", [2, 50, 3 * BLOCK + 1])
def test_points_on_a_line_come_out_sorted(count):
    t = np.random.default_rng(0).random(count)
    moves = np.diff(t[tour(np.outer(t, [1, -3, 0]))])
    assert (moves > 0).all() or (moves < 0).all()


@pytest.mark.parametrize("side", [10, 60])
def test_a_shuffled_grid_is_crossed_in_short_steps(side):
    grid = np.random.default_rng(0).permutation(np.indices((side, side), float).reshape(2, -1).T)
    assert steps(grid).mean() < 1.25  # 1 is the least possible


def test_units_do_not_matter():
    points = np.random.default_rng(0).random((200, 3))
    assert (tour(points) == tour(points * [1e-9, 1, 1e9] + [0, 1e3, 0])).all()


def test_an_outlier_leaves_the_rest_in_order():
    points = np.random.default_rng(0).random((300, 2))
    route = tour(np.vstack([points, [1e300, 0]]))
    assert np.linalg.norm(np.diff(points[route[route < 300]], axis=0), axis=1).sum() < 1.2 * steps(points).sum()


@pytest.mark.parametrize("points", [np.ones((1, 2)), np.ones((BLOCK + 1, 2)), np.ones((4, 0)),
                                    np.array([[1.7e308], [-1.7e308], [0], [5e-324]])])
def test_every_row_is_visited_once(points):
    assert sorted(tour(points)) == list(range(len(points)))
