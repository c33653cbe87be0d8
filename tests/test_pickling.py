"""Results can be saved, copied and sent to other processes."""

import pickle

import pytest

import gridagg as ga


@pytest.mark.parametrize("copula", [ga.Independence(), ga.Comonotone(), ga.Countermonotone()])
def test_closed_forms_can_be_pickled(copula):
    law = ga.aggregate(ga.Portfolio(copula, [ga.Lomax(2)] * 2), "symbolic")
    assert pickle.loads(pickle.dumps(law)).expected_shortfall(0.9) == law.expected_shortfall(0.9)


@pytest.mark.parametrize("search", [ga.worst_var, ga.best_es])
@pytest.mark.parametrize(
    "margin", [ga.Uniform(), ga.Histogram([0, 1, 5], ["1/2", "1/2"])], ids=["uniform", "histogram"]
)
def test_a_certificate_can_be_sent_elsewhere(search, margin):
    bound = search(ga.GridFamily(3, margins=[margin] * 2, spearman=0), 0.9)
    assert pickle.loads(pickle.dumps(bound)).certificate.verify()


@pytest.mark.parametrize("family", ["gaussian", "clayton+survival_gumbel"])
def test_a_fit_can_be_sent_elsewhere(family):
    fit = ga.fit_copula(ga.Mixture([ga.Clayton(5, 3), ga.Gumbel(1.3, 3).survival()], [0.5, 0.5]).sample(300, 1), family)
    assert pickle.loads(pickle.dumps(fit)).model == fit.model
