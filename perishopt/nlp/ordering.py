"""An order of the variables in which each constraint limits the last one that it holds.

Points built in this order meet those constraints exactly. It follows from the model's
structure: the order in which the variables were declared plays no part.
"""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from perishopt.nlp.tape import Tape

_MANY = 50


def solving_order(
    tape: Tape,
    names: Sequence[str],
    constraints: Sequence[tuple[int, bool]],
    suits_last: Callable[[int], bool],
) -> list[int]:
    """Chosen from the end. `constraints` are (node, is an equality), each of several variables."""
    if len(names) > _MANY:  # Those in the fewest constraints come last, which is quick to tell.
        uses = Counter(i for node, _ in constraints for i in tape.variables(node))
        return sorted(range(len(names)), key=lambda i: (-uses[i], names[i]))

    held, curved, ceiling = np.zeros((3, len(constraints), len(names)))
    for k, (node, _) in enumerate(constraints):
        among, is_linear = tape.variables(node), tape.degree(node) <= 1
        held[k, among] = 1
        if not is_linear:
            curved[k, among] = [tape.degree(node, i) > 1 for i in among]
        elif len(among) == 2:
            ceiling[k, among] = [tape.split(node, i)[0] != tape.one for i in among]
    equality = np.array([is_equality for _, is_equality in constraints], dtype=bool)

    backwards: list[int] = []
    waiting = np.ones(len(constraints))
    left = np.array(sorted(range(len(names)), key=names.__getitem__), dtype=int)
    while len(left):
        defining = (waiting * equality) @ (held - curved)
        unread = waiting @ curved + np.maximum(defining - 1, 0)
        unsuited = [bool(backwards) or not suits_last(i) for i in range(len(names))]
        # Most telling first. A floor is preferred, so that T = t1 + a slack.
        keys = np.array([unread, unsuited, defining == 0, waiting @ held, waiting @ ceiling])
        chosen = left[np.lexsort(keys[::-1, left])[0]]
        backwards.append(int(chosen))
        waiting[held[:, chosen] > 0] = 0
        left = left[left != chosen]
    return backwards[::-1]
