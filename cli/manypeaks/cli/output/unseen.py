"""Puts the estimate of unseen optima into words, none of which may sound like a proof."""

from manypeaks.client import Unseen


def unseen_in_words(unseen: Unseen) -> str:
    """Return one or two sentences on whether the study has probably found every optimum."""
    evidence = f"{unseen.returns:,} of {unseen.searches:,} local searches ended in a known basin"
    if unseen.expected == 0:
        return "Every point has been tried, so no optimum is unseen."
    if unseen.probably_all_found:
        return (
            f"Probably all optima are found: {evidence}, and none has found a new optimum for a "
            "long while. That is an estimate, not a proof, and a small basin may have been missed."
        )
    if unseen.verdict == "probably more":
        count = max(1, round(unseen.expected or 0))
        return f"There are probably more optima, perhaps {count:,}: so far {evidence}."
    if unseen.verdict == "too early":
        so_far = f": so far {evidence}" if unseen.searches else ""
        return f"It is too early to say whether all optima are found{so_far}."
    return "There is no estimate of how many optima are unseen. Only the algorithm peaks makes one."
