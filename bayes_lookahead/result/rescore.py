"""A result's tree with its claims made again, from its findings, under other assumptions."""

import json

import xarray as xr

from bayes_lookahead.result import basis, claims, paper
from bayes_lookahead.search.engine.settings import Settings
from bayes_lookahead.search.posterior.draws import Assumptions, conclude
from bayes_lookahead.space import Space
from bayes_lookahead.streams import Stream


def rescored(
    tree: xr.DataTree, space: Space, settings: Settings, assumed: Assumptions
) -> xr.DataTree:
    """Return a copy of the tree with the claims under `assumed`, and with these `settings`."""
    groups = {node.path[1:]: node.to_dataset(inherit=False) for node in tree.subtree}
    sign = settings.sign
    stored = groups["settings"].attrs
    answer = groups["result"]
    found = basis.from_tree(tree, sign)
    if not settings.refine and Settings.restore(json.loads(stored["options"])).fit != settings.fit:
        found, groups["draws"] = paper.swept_again(tree, space, settings, found)
    draws = conclude(space, found, assumed, Stream.RESULT.generator(settings.seed))
    made = claims.of(space, settings, found, draws, sign * answer["fun"].item())
    landscape = {"landscape": assumed.landscape} if found.minima else {}
    groups["result"] = answer.assign(made.variables).assign_attrs(landscape)
    groups["settings"] = groups["settings"].assign_attrs(
        options=json.dumps(settings.describe()),
        searched_with=stored.get("searched_with", stored["options"]),
    )
    groups |= made.groups | basis.to_groups(found, assumed.constants, sign)
    return xr.DataTree.from_dict({f"/{path}": group for path, group in groups.items()})
