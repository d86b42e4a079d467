"""The route from one minimum to another over known transitions, for paths and landscapes."""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence

from scipy.cluster.hierarchy import DisjointSet


def lowest_route(
    transitions: Iterable[tuple[int, int, int]],
    energies: Sequence[float] | Mapping[int, float],
    a: int,
    b: int,
) -> list[int] | None:
    """The route whose highest saddle is lowest, and of those the shortest; None if there is none.

    A transition is the numbers of a saddle and of its two minima, and ``energies`` gives the energy
    of each saddle by its number. The route lists numbers too: a, a saddle, a minimum, and so on.
    """
    # Add transitions in order of energy until a and b are connected.
    components, level = DisjointSet([a, b]), -float("inf")
    neighbours: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for saddle, i, j in sorted(transitions, key=lambda transition: energies[transition[0]]):
        if components.connected(a, b) and energies[saddle] > level:
            break
        for here, there in ((i, j), (j, i)):
            components.add(here)
            neighbours[here].append((saddle, there))
        components.merge(i, j)
        level = energies[saddle]
    # Among those, a breadth-first search finds the route with the fewest steps.
    routes, queue = {a: [a]}, deque([a])
    while queue and b not in routes:
        here = queue.popleft()
        for saddle, there in neighbours[here]:
            if there not in routes:
                routes[there] = [*routes[here], saddle, there]
                queue.append(there)
    return routes.get(b)
