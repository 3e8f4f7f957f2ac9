"""Whether a reproduction passed, in one sentence."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from simstudy._errors import counted, listed
from simstudy._reproduction.printed import Verdict


@dataclass(frozen=True)
class Outcome:
    """Only a fault of ours fails a reproduction, as a printed figure may itself be wrong.

    scale: the share of each study's replicates that was run.
    verdicts: how many printed figures have each verdict.
    departing: the papers whose studies depart from their reference simulations.
    hopeless: the methods that failed on every replicate of a study.
    """

    scale: float
    verdicts: Mapping[Verdict, int]
    departing: Sequence[str] = ()
    hopeless: Sequence[str] = ()

    @property
    def faults(self) -> list[str]:
        """Why it failed, or nothing if it passed."""
        faults = []
        if self.departing:
            faults.append(f"our figures for {listed(self.departing)} depart from the reference")
        if self.hopeless:
            faults.append(f"{listed(dict.fromkeys(self.hopeless))} never succeeded")
        return faults

    @property
    def sentence(self) -> str:
        if self.faults:
            return f"Failed: {', and '.join(self.faults)}, so do not rely on the counts below."
        sound = "our simulations match the reference simulations"
        if self.scale < 1:
            return (
                f"Passed, but at reduced size: {sound}, though a run of {self.scale:g} times the "
                "full size can miss a small fault, and can misjudge a printed figure."
            )
        counts = Counter(self.verdicts)
        judged = counted(counts["agrees"] + counts["differs"], "printed figure")
        return (
            f"Passed: {sound}, and we agree with {counts['agrees']:,} of the {judged} that we "
            f"can judge and differ from {counts['differs'] or 'none'}."
        )
