"""The questions that a critic asks of a linkage, with their answers."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from linkcr._mcmc.sampling import MAX_R_HAT
from linkcr.linkage.results.posterior import LEAST_ESS, LinkagePosterior


class Check(NamedTuple):
    question: str
    answer: str
    detail: str
    failed: bool = False


def check_linkage(linkage: LinkagePosterior, sampling: Mapping[str, Any] | None, labels: Any) -> Iterator[Check]:
    """`sampling` holds the worst R-hat and effective size of the counts, and is None if nothing was sampled.

    `labels` is the point estimate, or None if it has not been made.
    """
    if sampling is not None:
        yield from _check_sampling(sampling)
        decision = linkage.decide() if labels is None else linkage._assess(labels)
        yield Check(
            "How sure are the links?",
            f"Of {decision.n_links:,} pairs linked, expect about {decision.false_links:,.0f} to be false "
            f"({decision.false_link_rate:.1%}), and about {decision.missed_links:,.0f} true pairs to be missed.",
            "That is the model's own view of its best guess. The interval averages over all the draws, and so allows "
            "for it.",
        )
    elif (errors := linkage.tables().link_errors) is not None:
        yield Check(
            "How sure are the links?",
            f"About {errors[0]:.1%} of the true pairs are linked, and about {errors[1]:,.0f} links are false.",
            "That is the model's own view.",
        )
    if linkage.missed_share is not None:
        share = "under 0.01%" if linkage.missed_share < 1e-4 else f"about {linkage.missed_share:.2%}"
        yield Check(
            "Was the search wide enough?",
            f"By the model, it left out {share} of the true pairs.",
            "Pairs that it leaves out raise the population size by roughly their share."
            if linkage._completed is None
            else "The overlaps include that many further links, and the interval allows for the doubt about them.",
        )


def _check_sampling(sampling: Mapping[str, Any]) -> Iterator[Check]:
    r_hat, ess = sampling["r_hat"], sampling["ess"]
    method = f"The linker drew {sampling['draws']:,} plausible linkages, in {sampling['chains']} separate runs."
    if r_hat is None or ess is None:
        yield Check("Do the runs agree?", "No, or they are too short to tell.", f"{method} Raise --draws.", True)
        return
    agree, enough = r_hat <= MAX_R_HAT, ess >= LEAST_ESS
    yield Check(
        "Do the runs agree?",
        "Yes." if agree else "No: raise --draws and --warmup.",
        f"{method} R-hat, which compares them, is {r_hat:.2f} at worst and should be under {MAX_R_HAT}.",
        not agree,
    )
    yield Check(
        "Were they long enough?",
        "Yes." if enough else "No: raise --draws.",
        f"The draws are worth at least {ess:,.0f} independent ones, and {LEAST_ESS} are needed.",
        not enough,
    )
