from concurrent.futures import ThreadPoolExecutor

import gridagg as ga


def test_threads_that_share_a_total_get_the_figures_of_one_thread():
    shocks = {(0,): 1, (1,): 1, (2,): 3, (3,): 1, (0, 1): 0.7, (0, 1, 2, 3): 0.1}
    model, levels = ga.Portfolio(ga.MarshallOlkin.from_shocks(shocks), [ga.Exponential(1)] * 4), [0.99, 0.995]
    alone, shared = ga.aggregate(model), ga.aggregate(model)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(shared.value_at_risk, levels)) == list(map(alone.value_at_risk, levels))
