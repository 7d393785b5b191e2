"""What a skeleton must keep of a model, and the skeleton's own .inp."""

from collections.abc import Iterable, Iterator

import numpy as np

from clearwell.network.model import LinkKind, Network, NodeKind
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.inp import quoted, read_lines
from clearwell_adapters.epanet.skeleton.graph import SERIES, Skeleton
from clearwell_adapters.epanet.skeleton.resistance import Resistance
from clearwell_adapters.epanet.skeleton.supply import Supply, supply
from clearwell_adapters.epanet.toolkit import Project
from clearwell_adapters.epanet.tuning import SKELETON_ACCURACY, SKELETON_TRIALS

_COPIED = {"RESE", "TANK", "PUMP", "VALV", "PATT", "CURV", "CONT", "RULE", "TIME", "OPTI"}


def essentials(project: Project, network: Network) -> tuple[set[int], set[int]]:
    """The nodes and links that are more than a demand or an open pipe, or that a control or a rule names."""
    nodes, stores = project.node_values(codes.EMITTER) > 0, network.node_kind != NodeKind.JUNCTION
    links = (network.link_kind != LinkKind.PIPE) | (project.link_values(codes.INITIAL_STATUS) == 0)
    links |= stores[network.link_start] | stores[network.link_end]  # no demand can be moved to a tank
    for code in codes.LEAK_SIZES:
        links |= project.link_values(code) > 0
    for line in read_lines(project.text):
        if line.section == "CONT":  # EPANET goes by the words' places
            named = line.words[1:2] + line.words[5:6]
        else:
            named = line.words[2:3] if line.section == "RULE" else []
        nodes[[network.node_index[name] for name in named if name in network.node_index]] = True
        links[[network.link_index[name] for name in named if name in network.link_index]] = True
    return set(np.flatnonzero(nodes | stores).tolist()), set(np.flatnonzero(links).tolist())


class MergedPipes:
    """Equivalent pipes: for each merged edge, one of its own at the length that gives its resistance."""

    def __init__(self, project: Project, skeleton: Skeleton, resistance: Resistance) -> None:
        steps, usual = skeleton.steps, supply(skeleton, resistance)
        self.edges = len(skeleton.is_removed) + skeleton.merged
        # The stand-in comes from the edge that loses more of the head, or carries more of the flow.
        leading = np.where((usual.split > 0.5) == (steps.kind == SERIES), steps.first, steps.second)
        links = list(range(len(skeleton.is_removed)))
        for edge in leading.tolist():
            links.append(links[edge])
        self.links = np.array(links)[self.edges]
        self._per_resistance = project.link_values(codes.LENGTH)[self.links] / resistance.friction[self.links]
        self.usual_lengths = self.lengths(usual)

    def lengths(self, found: Supply) -> np.ndarray:
        """In the model's unit; infinite for one that is closed."""
        return self._per_resistance * found.resistance[self.edges]


def skeleton_text(
    project: Project,
    network: Network,
    skeleton: Skeleton,
    pipes: MergedPipes,
    demands: Iterable[tuple[int, int]],
) -> str:
    """Each of `demands`, a node from 0 and a pattern, gets a category whose size is still to be set."""
    nodes = {network.node_ids[node] for node in skeleton.kept_nodes}
    removed = {network.link_ids[link] for link in np.flatnonzero(skeleton.is_removed)}
    merged = dict(_merged_lines(project, network, skeleton, pipes))
    lines = []
    for section, words, text in read_lines(project.text):
        if not words or section in _COPIED:
            lines.append(text)
        elif section in ("JUNC", "EMIT") and words[0] in nodes:
            lines.append(" ".join(map(quoted, words[:2])))
        elif section in ("PIPE", "STAT", "LEAK") and words[0] not in removed:
            lines.append(text)
        elif section == "PIPE" and words[0] in merged:
            lines.append(merged[words[0]])
    lines.append("[DEMANDS]")
    for node, pattern in demands:
        name = quoted(project.get_text("getpatternid", pattern)) if pattern else ""
        lines.append(f"{quoted(network.node_ids[node])} 1 {name}")
    accuracy = max(project.option(codes.ACCURACY), SKELETON_ACCURACY)
    trials = min(project.option(codes.TRIALS), SKELETON_TRIALS)
    return "\n".join([*lines, "[OPTIONS]", f"Accuracy {accuracy}", f"Trials {trials:g}", "[END]", ""])


def _merged_lines(
    project: Project, network: Network, skeleton: Skeleton, pipes: MergedPipes
) -> Iterator[tuple[str, str]]:
    diameter, roughness = map(project.link_values, (codes.DIAMETER, codes.ROUGHNESS))
    for step, link, length in zip(skeleton.merged, pipes.links, pipes.usual_lengths, strict=True):
        ends = (network.node_ids[each[step]] for each in (skeleton.steps.start, skeleton.steps.end))
        names = " ".join(map(quoted, (network.link_ids[link], *ends)))
        yield network.link_ids[link], f"{names} {length:.9g} {diameter[link]:.9g} {roughness[link]:.9g}"
