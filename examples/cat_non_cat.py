"""The Cat/Non-Cat case of Mildenhall and Major, Pricing Insurance Risk (2022): capital before and after reinsurance."""

import gridagg as ga

PUBLISHED = {"Gross": [181, 218, 267, 321], "Net": [142, 160, 188, 242]}

non_cat, cat = ga.Gamma.from_mean_cv(80, 0.15), ga.LogNormal.from_mean_cv(20, 1)
attachment, top = float(cat.value_at_risk(0.9)), float(cat.value_at_risk(0.995))
premium = ga.Ceded(cat, top - attachment, attachment).mean()
print(f"The cover pays Cat's losses from {attachment:.2f} to {top:.2f}, which is {premium:.4f} on average.")

for name, line in (("Gross", cat), ("Net", ga.Net(cat, top - attachment, attachment))):
    model = ga.Portfolio(ga.Independence(), {"Non-Cat": non_cat, "Cat": line})
    total, published = ga.aggregate(model), iter(PUBLISHED[name])
    print(f"\n{name}")
    for level in (0.99, 0.999):
        for measure, figure in (("VaR", total.value_at_risk(level)), ("ES", total.expected_shortfall(level))):
            print(f"  {measure} {level}: published {next(published)}, ours {figure:.3f}")
    print(
        "  Shares of ES 0.99:", ", ".join(f"{risk} {share:.2f}" for risk, share in ga.allocation(model, 0.99).items())
    )

print("\nThe cover lowers Cat's share by more than the total: Non-Cat now carries more of the worst years.")
