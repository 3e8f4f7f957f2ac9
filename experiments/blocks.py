"""From what a method's `estimate_block` finds to what a study's method returns."""

from collections.abc import Mapping, Sequence

from estimators import BlockEstimate
from simstudy import Estimate


def estimates(found: Mapping[str, BlockEstimate]) -> dict[str, Estimate]:
    return {target: Estimate(**vars(each)) for target, each in found.items()}


def columns(found: BlockEstimate, targets: Sequence[str]) -> dict[str, Estimate]:
    """Each place along the second axis as a target of its own."""
    fields = {k: v for k, v in vars(found).items() if k != "failure" and v is not None}
    return {
        target: Estimate(**{k: v[:, place] for k, v in fields.items()}, failure=found.failure)
        for place, target in enumerate(targets)
    }
