"""From a network of amounts and rate laws, as it was written, to one of molecules and of reactions that fire."""

from dataclasses import replace

from mlmc_pkg.models.reactions.expressions import Tree, apply, combine, names, substituted
from mlmc_pkg.models.reactions.network import Network, Reaction, abridged

COARSE = 0.01
"""Rounding an amount by more than this share is worth a warning."""


def scaled(network: Network, molecules: float) -> Network:
    """A law gives an amount per unit time, at the amounts that the counts stand for."""
    amounts = {s: apply("times", 1 / molecules, s) for s in network.species if s in network.initial}

    def plain(tree: Tree) -> Tree:
        return substituted(tree, amounts)

    def counted(name: str, tree: Tree) -> Tree:
        tree = apply("times", tree, molecules if name in network.species else 1.0)
        return apply("floor", apply("plus", tree, 0.5)) if name in network.counts else tree

    result = replace(
        network,
        initial={name: counted(name, x) for name, x in network.initial.items()},
        reactions=[r._replace(propensity=apply("times", plain(r.propensity), molecules)) for r in network.reactions],
        meanings={name: name if name in amounts else counted(name, plain(x)) for name, x in network.meanings.items()},
        events=[
            e._replace(
                trigger=plain(e.trigger), assignments={k: counted(k, plain(x)) for k, x in e.assignments.items()}
            )
            for e in network.events
        ],
        rules={name: plain(x) for name, x in network.rules.items()},
        factors=tuple(map(plain, network.factors)),
    )
    before, after = network.typical, result.typical
    changes = {
        s: abs(after[s] / (molecules * before[s]) - 1) for s in network.species if s in network.counts and before[s]
    }
    rounded = sorted((s for s in changes if changes[s] > 1e-9), key=lambda s: -changes[s])
    if any(not network.counts.isdisjoint(e.assignments) for e in network.events) or any(
        names(network.initial[s]) for s in network.counts
    ):
        result = replace(
            result, notes=(*result.notes, "Amounts that are drawn or set by events are rounded to whole molecules.")
        )
    if not rounded:
        return result
    text = "Amounts are rounded to whole molecules: " + abridged(
        [f"{s} from {molecules * before[s]:.10g} to {after[s]:.0f}" for s in rounded]
    )
    if changes[rounded[0]] > COARSE:
        return replace(
            result, warnings=(*result.warnings, f"{text}. If that is too coarse, raise `molecules_per_unit`.")
        )
    return replace(result, notes=(*result.notes, f"{text}."))


def blocked(network: Network) -> Network:
    def guarded(r: Reaction) -> Reaction:
        present = combine("times", [apply("step", apply("minus", s, count - 0.5)) for s, count in r.reactants.items()])
        return r._replace(propensity=apply("gate", present, r.propensity), guarded=True)

    return replace(network, reactions=[r if r.guarded or not r.reactants else guarded(r) for r in network.reactions])
