"""Recognises a name behind the prefix that another program puts before it, as in `config/gap`."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from manypeaks.client.tabular.cells import fold, headings

RESULT_PREFIXES = (
    *("metrics.", "metrics/", "metrics_", "summary.", "summary/", "summary_", "last_result/"),
    *("value_", "values_", "user_attrs_", "UserAttribute "),
)
"""What MLflow, Weights & Biases, Ray Tune and Optuna put before the name of a result."""

_FOR_PARAMETERS = re.compile(
    r"(?:params?|parameters?|config|cfg|hp|hparams?|hyperparam(?:eter)?s?|inputs?)"
    r"(?:[_/.: ]|[/.].+[/.])|p:"
)
"""Matches a prefix that marks a parameter, with the path of a nested one, as in `config/model/`."""
_OTHER_QUANTITY = re.compile(
    r"(?:^|[_/.: ])(?:d|delta|diff|ln|log\d*|sqrt|inv|norm\w*|scaled|unit|rel|min|max|mean|avg|std"
    r"|low(?:er)?|high|upper|best|init(?:ial)?|metrics?|tags|summary|errors?|violations?"
    r"|outputs)[_/.: ]"
)
"""Matches a prefix that makes another quantity of a parameter, as in `log_gap` or `max_gap`."""
_SEPARATOR = re.compile(r"[_/.:]|(?<=^param) ")
_LONGEST = 400


def splits(cell: str) -> Iterator[tuple[str, str]]:
    """Yield each way to read a heading as a prefix and a name, both folded."""
    for text in headings(cell[:_LONGEST]):
        for found in _SEPARATOR.finditer(text):
            yield text[: found.end()], text[found.end() :]


def find_prefixed(
    free: Mapping[int, str], names: Collection[str], plain: Collection[str]
) -> dict[str, list[int]]:
    """List, for each parameter, the columns that have its name behind a parameter's prefix.

    A prefix that no known program writes counts only if several parameters have it, and none has a
    column of its `plain` name. Alone, `wall_gap` may well be something other than `gap`.
    """
    wanted = {fold(name) for name in names}
    by_prefix: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for place, cell in free.items():
        for prefix, name in splits(cell):
            if name in wanted and place not in by_prefix[prefix][name]:
                by_prefix[prefix][name].append(place)
    prefixes = [each for each in by_prefix if _FOR_PARAMETERS.fullmatch(each)]
    if not (prefixes or plain):
        shared = [each for each, columns in by_prefix.items() if len(columns) > 1]
        prefixes = [each for each in shared if not _OTHER_QUANTITY.search(each)]
    found = {}
    for name in names:
        places = sorted({at for each in prefixes for at in by_prefix[each].get(fold(name), [])})
        # R and r may be two parameters.
        exact = [place for place in places if free[place].strip().endswith(name)]
        if len(places) == 1 and not exact:
            places = (
                [] if any(map(free[places[0]].strip().endswith, _twins(name, names))) else places
            )
        if places:
            found[name] = exact or places
    return found


def _twins(name: str, names: Collection[str]) -> list[str]:
    return [each for each in names if each != name and fold(each) == fold(name)]
