"""Twelve lines under the correlations of Solvency II: from a model file to capital, its shares and a verdict."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import gridagg as ga

# `gridagg examples solvency` writes the same file.
with TemporaryDirectory() as folder:
    ga.save(ga.example("solvency"), Path(folder, "solvency.toml"))
    model = ga.load(Path(folder, "solvency.toml"))

total = ga.aggregate(model)
print(f"VaR 0.995 is {total.value_at_risk(0.995)}, and ES {total.expected_shortfall(0.995)}.")
deviations = np.array([float(law.std()) for law in model.margins])
formula = 3 * np.sqrt(deviations @ model.copula.matrix @ deviations)
capital = total.value_at_risk(0.995) - total.mean()
print(f"VaR less the mean is {capital:.1f}. The standard formula's three deviations give {formula:.1f}.\n")
print(ga.allocation(model, 0.995), end="\n\n")


def engine(matrix):
    """Normal scores with this matrix, turned into lognormal losses with mean 100."""
    scores = np.random.default_rng(1).multivariate_normal(np.zeros(12), matrix, 20_000)
    sigmas = np.sqrt(np.log1p((deviations / 100) ** 2))
    return 100 * np.exp(sigmas * scores - sigmas**2 / 2)


print("A right engine:", ga.validate(model, engine(model.copula.matrix)).verdict)
swapped = [1, 0, *range(2, 12)]
print(
    "With two lines of its matrix swapped:",
    ga.validate(model, engine(model.copula.matrix[swapped][:, swapped])).verdict,
)
