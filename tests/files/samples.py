"""One small weighted graph in each format that can hold it, and a way to compare what was loaded."""

EDGES = [((1, 2), 5.0), ((1, 3), 7.0), ((2, 3), 2.0), ((3, 4), 1.0)]
_ROWS = [(source, target, int(weight)) for (source, target), weight in EDGES]


def _each(template, between=""):
    return between.join(template.format(*row) for row in _ROWS)


_OBJECT = '{{"source": {}, "target": {}, "weight": {}}}'
GRAPHS = {
    "g.csv": "source,target,weight\n" + _each("{},{},{}\n"),
    "g.tsv": "source\ttarget\tweight\n" + _each("{}\t{}\t{}\n"),
    "g.txt": "# Directed graph: g\n# FromNodeId\tToNodeId\n" + _each("{}\t{}\t{}\n"),
    "g.edgelist": _each("{} {} {{'weight': {}, 'via': 'a b'}}\n"),
    "g.json": f"[{_each(_OBJECT, ', ')}]",
    "g.jsonl": _each(_OBJECT + "\n"),
    "g.mtx": "%%MatrixMarket matrix coordinate real general\n% a note\n4 4 4\n" + _each("{} {} {}.0\n"),
    "g.gr": "c a note\np sp 4 4\n" + _each("a {} {} {}\n"),
    "g.graph": "% a note\n5 4 001\n2 5 3 7\n1 5 3 2\n% another\n1 7 2 2 4 1\n3 1\n\n",
    "g.gml": "graph [\n directed 1\n"
    + "".join(f" node [ id {node} ]\n" for node in (1, 2, 3, 4))
    + _each(" edge [ source {} target {} weight {} ]\n")
    + "]\n",
    "g.graphml": '<?xml version="1.0"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    '<key id="d0" for="edge" attr.name="weight"/>\n<graph edgedefault="directed">\n'
    + _each('<edge source="{}" target="{}"><data key="d0">{}</data></edge>\n')
    + "</graph>\n</graphml>\n",
}
REPETITA = (
    "NODES 4\nlabel x y\na 0 0\nb 0 0\nc 0 0\nd 0 0\n\nEDGES 4\nlabel src dest weight bw delay\n"
    "e0 1 2 3 10 1\ne1 2 1 3 10 1\ne2 2 3 1 4 1\ne3 3 2 1 4 1\n"
)
SNDLIB = (
    "?SNDlib native format; type: network; version: 1.0\n# A note\nNODES (\n 1 ( 0 0 )\n 2\n 3\n)\n"
    "LINKS (\n L1 ( 1 2 ) 10.00 0 3 0 ( 40 1 )\n L2 ( 2 3 ) 0.00 0 1 0 ( 2 1 4 2 )\n)\n"
    "DEMANDS (\n D1 ( 1 3 ) 1 2.50 UNLIMITED\n)\n"
)


def items(handle):
    """An instance's rows in a fixed order. A graph's are (edge, weight or None)."""
    rows = handle.scan()
    if handle.info().kind == "graphs":
        rows = [(row[:2], (*row, None)[2]) for row in rows]
    return sorted(rows, key=repr)
