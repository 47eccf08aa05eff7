"""The geometry of a pin-jointed truss, for the stiffness method."""

import numpy as np


def geometry(nodes, bars, free):
    """Return the bars' lengths, and the matrix from the free nodes' movements to their stretch.

    Nodes are numbered from 1, and the first `free` of them can move.
    """
    nodes, (start, end) = np.array(nodes, dtype=float), np.transpose(bars) - 1
    spans = nodes[end] - nodes[start]
    lengths = np.linalg.norm(spans, axis=1)
    incidence = np.eye(len(nodes))[end] - np.eye(len(nodes))[start]
    stretch = incidence[:, :free, None] * (spans / lengths[:, None])[:, None, :]
    return lengths, stretch.reshape(len(bars), -1)
