"""A tree of a vine, drawn with a row per node so that no label can cover another."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from portopt.errors import ConfigError
from portopt.models.vine import FittedVine
from portopt.report.figures import style
from portopt.report.figures.pair import family_name
from portopt.report.formats import MISSING, number

Node = frozenset[Hashable]
"""The assets that a node involves. No two nodes of a tree involve the same ones."""
Links = dict[Node, dict[Node, Any]]

MOST_NODES = 26

# In widths of the figure.
_INDENT, _NAMES_END = 0.11, 0.4
_COLUMNS = ((0.44, "left"), (0.76, "right"), (0.88, "right"), (1.0, "right"))


class _Row(NamedTuple):
    node: Node
    lane: int
    parent: Node | None


def plot_vine_tree(vine: FittedVine, tree: int = 1, *, most: int = MOST_NODES) -> Figure:
    """One tree of a vine, with each link's family, Kendall's tau, and lower and upper tail dependence.

    A row describes the link between a node and its parent. After the first tree, a node is a link of the
    tree before.

    Parameters
    ----------
    vine, tree
        The fitted vine, and the number of the tree, from 1.
    most
        A tree of more nodes than this keeps its strongest links.
    """
    edges = vine.edges
    if tree not in edges["tree"].tolist():
        raise ConfigError(
            f"the vine has {edges['tree'].nunique()} trees, counted from 1; got {tree}", ("tree",)
        )
    names: dict[Node, tuple[Hashable, ...]] = {frozenset([asset]): (asset,) for asset in vine.assets}
    for edge in edges[edges["tree"] == tree - 1].itertuples():
        names[frozenset([edge.first, edge.second, *edge.given])] = (edge.first, edge.second)
    links = _strongest(edges[edges["tree"] == tree], most)
    rows = list(_rows(links))
    figure, axes = style.new_figure(height=0.4 + 0.22 * len(rows), grid="")
    axes.set(xlim=(-0.025, 1.01), ylim=(len(rows) - 0.5, -1.4))
    axes.set_axis_off()
    _write(axes, -1, ["Family", "τ", "Lower", "Upper"], style.MUTED)
    lane_width = _INDENT / max(2, *(row.lane for row in rows))
    places = {row.node: (row.lane * lane_width, position) for position, row in enumerate(rows)}
    for node, _, parent in rows:
        x, y = places[node]
        axes.plot(x, y, "o", color=style.INK, markeredgecolor="white", markersize=7, zorder=3)
        name = _shortened(names[node], (_NAMES_END - x) * style.NARROW)
        axes.text(x + 0.028, y, name, va="center", size=style.SMALL_SIZE, color=style.INK)
        if y % 2:
            axes.axhspan(y - 0.5, y + 0.5, color=style.RULE, alpha=0.45, linewidth=0, zorder=0)
        if parent is not None:
            _draw_link(axes, links[node][parent], places[parent], places[node])
    return figure


def _shortened(assets: tuple[Hashable, ...], inches: float) -> str:
    texts = ["\N{MIDDLE DOT}".join(style.label(asset, most) for asset in assets) for most in range(20, 2, -1)]
    return next((text for text in texts if style.text_width(text) <= inches), texts[-1])


def _strongest(edges: pd.DataFrame, most: int) -> Links:
    links: Links = defaultdict(dict)
    for edge in edges.sort_values("tau", key=abs, ascending=False, kind="stable").itertuples():
        one, other = frozenset([edge.first, *edge.given]), frozenset([edge.second, *edge.given])
        if len({*links, one, other}) > max(most, 2):
            break
        links[one][other] = links[other][one] = edge
    return links


def _rows(links: Links) -> Iterator[_Row]:
    """The rows of each connected component. It starts at the node with most links, or at a path's end."""
    placed: set[Node] = set()
    for root in sorted(links, key=lambda node: (len(links[node]) == 2, -len(links[node]))):
        if root not in placed:
            part = _branch(links, root, None)
            placed.update(row.node for row in part)
            yield from part


def _branch(links: Links, node: Node, parent: Node | None) -> list[_Row]:
    """The rows of a node's subtree. The largest branch is not indented, so a long path stays narrow."""
    branches = sorted((_branch(links, child, node) for child in links[node] if child != parent), key=len)
    continues = len(branches) == 1 or (bool(branches) and len(branches[-1]) > 1)
    rows = [_Row(node, 0, parent)]
    for branch in branches:
        indent = 0 if continues and branch is branches[-1] else 1
        rows += [row._replace(lane=row.lane + indent) for row in branch]
    return rows


def _draw_link(axes: Axes, edge: Any, start: tuple[float, int], end: tuple[float, int]) -> None:
    independent = edge.family == "independence"
    colour = style.GREY if independent else style.BLUE if edge.tau >= 0 else style.ORANGE
    # For a side branch, the vertical line is thin and the horizontal one shows the strength of the link.
    axes.plot([start[0]] * 2, [start[1], end[1]], color=style.GREY, linewidth=0.8, zorder=1)
    origin = start if start[0] == end[0] else (start[0], end[1])
    width = 0.8 + 5 * abs(edge.tau)
    axes.plot(*zip(origin, end, strict=True), color=colour, linewidth=width, solid_capstyle="butt")
    tails = [number(tail) if tail >= 0.005 else MISSING for tail in (edge.lower_tail, edge.upper_tail)]
    cells = [family_name(edge.family, edge.rotation), number(edge.tau), *tails]
    _write(axes, end[1], ["Independent"] if independent else cells, style.MUTED if independent else style.INK)


def _write(axes: Axes, y: float, cells: list[str], colour: str) -> None:
    for cell, (x, side) in zip(cells, _COLUMNS, strict=False):
        axes.text(x, y, cell, ha=side, va="center", size=style.SMALL_SIZE, color=colour)
