import pandas as pd
import pytest
import sympy

import gridagg as ga

MATRIX = [[1, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]]


def table(names="abc"):
    return pd.DataFrame(MATRIX, index=list(names), columns=list(names))


def uniforms(names):
    return dict.fromkeys(names, ga.Uniform())


def test_labels_last_through_values_for_symbols_and_grids():
    symbolic, grid = ga.StudentT(table(), sympy.Symbol("n")), ga.Gaussian(table()).to_grid(3)
    made = [symbolic.subs({"n": 4}), symbolic.flip(0), symbolic.flip(0).subs({"n": 4}), grid, grid.flip(1)]
    made += [grid.rationalize(), ga.Bernstein(grid)]
    for copula, names in [*((copula, "abc") for copula in made), (grid.margin([2, 0]), "ca")]:
        assert ga.Portfolio(copula, uniforms(names)).names == tuple(names)
        with pytest.raises(ga.InputError, match="one order"):
            ga.Portfolio(copula, uniforms(names[::-1]))


@pytest.mark.parametrize("names", ["CAB", "baz", ["c ", "a", "b"]])
def test_a_name_in_another_place_is_refused_whatever_its_case_and_the_other_names(names):
    with pytest.raises(ga.InputError, match="one order"):
        ga.Portfolio(ga.Gaussian(table()), uniforms(names))


def test_names_that_contradict_no_label_are_accepted():
    for names in ("ABC", "abz", "xyz"):
        assert ga.Portfolio(ga.Gaussian(table()), uniforms(names)).names == tuple(names)
    assert ga.Portfolio(ga.Gaussian(table(["X1", "X2", "X3"])).margin([1, 2])).names == ("X1", "X2")


def test_labelled_inputs_are_held_to_one_order_where_the_margins_have_no_names():
    copula, ours, other = ga.Gaussian(table()), pd.Series([1, 2, 3], list("abc")), pd.Series([3, 1, 2], list("cab"))
    for call in (
        lambda: ga.Portfolio(copula, exposures=other),
        lambda: ga.validate(copula, pd.DataFrame(copula.sample(50, rng=0), columns=list("cab"))),
        lambda: ga.variance_covariance(ours, MATRIX, other),
        lambda: ga.variance_covariance(other, MATRIX, names=list("abc")),
        lambda: ga.factor_model(ours, other.to_frame(), ours),
        lambda: ga.factor_model([0, 0, 0], ours, other),
    ):
        with pytest.raises(ga.InputError, match="one order"):
            call()
    assert ga.Portfolio(copula, exposures=ours).exposures == (1, 2, 3)
    assert ga.factor_model(ours, ours, ours, other, names=list("abc")).exposures == (1, 2, 3)


def test_a_matrix_may_have_its_labels_on_the_columns_alone():
    headed = pd.DataFrame(MATRIX, columns=list("abc"))
    for copula in (ga.Gaussian(headed), ga.Gaussian.from_tau(headed), ga.StudentT.repair(headed, 4)):
        assert ga.Portfolio(copula, uniforms("abc")).names == tuple("abc")
        with pytest.raises(ga.InputError, match="one order"):
            ga.Portfolio(copula, uniforms("cab"))
    with pytest.raises(ga.InputError, match="one order"):
        ga.variance_covariance([0, 0, 0], headed, names=list("cab"))


def test_a_copula_that_is_numbered_in_another_order_stands_for_uniform_risks():
    copula = ga.Gaussian(table(["X3", "X1", "X2"]))
    assert ga.Portfolio(copula).names == ("X3", "X1", "X2")
    assert ga.aggregate(copula.to_grid(3)).cdf(2.0) == ga.aggregate(ga.Gaussian(MATRIX).to_grid(3)).cdf(2.0)
