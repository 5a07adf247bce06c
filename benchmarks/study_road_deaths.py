"""Table 3 of Di Consiglio and Tuoto (2015): road deaths in Italy in 2009."""

from replication import print_row

from linkcr import CaptureTables
from linkcr.size import DingFienberg, Petersen

LISTED = {"accidents": 4237, "deaths": 4642}
LINKS, MATCHES = 3129, 3530

# Each row's model and overlap, then the published N and coverages. Journal of Official Statistics 31(3).
ROWS = {
    "true links": (Petersen(), MATCHES, (5572, 0.760, 0.833)),
    "Petersen": (Petersen(), LINKS, (6286, 0.674, 0.738)),
    # The paper prints this α as 0.85.
    "model's rates, α .848, β 0": (DingFienberg(alpha=0.848, beta=0), LINKS, (5330, 0.795, 0.871)),
    "one way, α .8859, β .0009": (DingFienberg(alpha=0.8859, beta=0.0009, two_way=False), LINKS, (5569, 0.761, 0.833)),
    "two way, α .8859, β .0009": (DingFienberg(alpha=0.8859, beta=0.0009), LINKS, (5571, 0.761, 0.833)),
}


def add_arguments(parser):
    """Nothing is simulated, so there is nothing to set."""


def run(arguments):
    print("\nRoad deaths: ours (published)\n")
    print_row("estimate", "N", *(f"coverage of {name}" for name in LISTED), header=True)
    for name, (model, both, published) in ROWS.items():
        estimate = model.fit(CaptureTables([0, *(n - both for n in LISTED.values()), both], LISTED)).estimate_
        shares = zip(estimate.coverage.values(), published[1:], strict=True)
        print_row(name, f"{estimate.value:,.1f} ({published[0]:,})", *(f"{a:.3f} ({b:.3f})" for a, b in shares))
