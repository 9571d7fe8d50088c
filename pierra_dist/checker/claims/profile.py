"""The claim that each departure of a profile has a bound, under the costs that the certificate states for it."""

from typing import Any

from pierra_dist.checker.claims.variants import Checked
from pierra_dist.checker.fields import Fields


def check_profile(claim: Fields, checked: Checked) -> dict[str, Any]:
    if not (proofs := claim.parts("proofs")):
        claim.reject("proofs", "there must be one at least")
    found = []
    for proof in proofs:
        costs = proof.part("uncertainty")
        bound = checked.variant(proof, {}, {key: costs[key] for key in ("mean", "covariance", "omega")})
        hour, minute = divmod(costs.index("departure", 2 * 86_400) // 60 % 1440, 60)
        figures = {"depart": f"{hour:02}:{minute:02}", "cost": proof.number("cost"), "lower_bound": bound}
        found.append(checked.feasible.describe(checked.solution(proof)) | figures)
    return {"departures": found}
