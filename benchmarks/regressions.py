"""Why there are two Laplace regressions: one Newton step's curvature on the lab's cells, both ways.

python -m benchmarks.regressions
"""

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.common import row, timed
from cfo.algorithms.pooling.design import Design
from cfo.campaign.people.model.laplace import gram
from cfo.sim.demo_world import demo_world


def main() -> None:
    space = demo_world().layout.space
    design = Design(space.funnel, space.histories, space.funnel.horizon, len(space.funnel.actions))
    histories = np.arange(design.n_histories)
    weights = np.zeros((design.n_histories, design.n_contexts))
    contexts = (space.day[:, None] - 1) * len(space.funnel.actions) + np.arange(
        len(space.funnel.actions)
    )
    weights[space.history[:, None], contexts] = 1
    rows = sparse.csr_array(design.rows(*np.nonzero(weights)))
    ways = (lambda: design.gram(histories, weights)), (lambda: gram(rows, weights[weights > 0]))
    assert np.allclose(ways[0](), ways[1](), rtol=1e-4, atol=1e-2)
    product, by_rows = (min(timed(way) for _ in range(7)) for way in ways)
    row("cells", "as products, s", "as sparse rows, s", "ratio")
    row(rows.shape[0], product, by_rows, by_rows / product)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
