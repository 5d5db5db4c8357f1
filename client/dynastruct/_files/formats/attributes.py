"""Chooses, among the named attributes of a graph's edges, those that the kind takes."""

from collections.abc import Iterable

from dynastruct._files.headings import simplify
from dynastruct._files.reading import Reading, listed, show


def choose(reading: Reading, names: Iterable[str], directed: bool | None) -> dict[str, str]:
    """Each field's attribute. The others are noted as unused."""
    reading.found_graph(directed, weighted=False)
    free, stated, chosen = list(dict.fromkeys(names)), reading.options.get("columns", {}), {}
    for field in reading.layout.fields:
        if not field.numeric or (field.name in stated and not stated[field.name]):
            continue
        if choice := stated.get(field.name):
            name = str(choice if isinstance(choice, str | int) else choice[0])
            if name not in free:
                raise reading.error(
                    None, f"the edges have no attribute {show(name)}, but {listed(free) or 'none'}"
                )
        elif ranks := {name: rank for name in free if (rank := field.rank(simplify(name))) is not None}:
            name = min(ranks, key=ranks.__getitem__)
            if ranks[name]:
                reading.tentative.add(field.name)
                reading.note(f"Took the {field.name} from {show(name)}; see --column")
        else:
            continue
        free.remove(name)
        chosen[field.name], reading.columns[field.name] = name, [name]
    reading.fields |= chosen.keys()
    reading.note_unused("Attributes of edges", free)
    return chosen


def names_of_nodes(reading: Reading, labels: dict[str, str | None]) -> dict[str, str]:
    """Nodes go by their labels if each has its own, and otherwise by their ids."""
    given = {label for label in labels.values() if label is not None}
    are_distinct = len(given) == len(labels)
    by = reading.options.get("names") or ("label" if are_distinct else "id")
    if by == "label" and not are_distinct:
        raise reading.error(None, "some nodes have no label, or the same one; use --names id")
    if not reading.options.get("names") and any(label not in (None, node) for node, label in labels.items()):
        why = "; see --names id" if are_distinct else ", since labels repeat or are missing"
        reading.note(f"Nodes go by their {by}{why}")
    return {node: str(label) if by == "label" else node for node, label in labels.items()}
