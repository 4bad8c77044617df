"""Which requirements a diagram has: those stated at any level, and those that a barrier implies beyond doubt."""

from collections.abc import Iterator
from dataclasses import replace

from safecascade.core import Block, Guard, InputError, suggest, unwrapped
from safecascade.diagrams.model import Model, Requirement, split

from ._netlist import Netlist


def gathered(netlist: Netlist) -> tuple[list[Requirement], str]:
    """The requirements, and why no run can be called safe by them alone, if that is so."""
    found = list(netlist.requirements.values())
    if netlist.fully_stated:
        return found, ""
    guards = _guards(netlist)
    for name, inner in netlist.inner():
        requirements, doubt = gathered(inner)
        found += [requirement.inside(name) for requirement in requirements]
        if not doubt:  # or else its barrier may guard a plant that stands at this level
            guards = {path: guard for path, guard in guards.items() if not path.startswith(name + ".")}
    if netlist.requirements or not guards:
        return found, ""
    path, guard = next(iter(guards.items()))
    signal = _true_state(netlist.model(), path, guard) if len(guards) == 1 else None
    if signal is None:
        return found, (
            f"it is not certain which signal is the true state that {' and '.join(guards)} should keep safe: "
            'state the requirement with watch(h, Y="block.port", t_a=...)'
        )
    return [Requirement(path, guard.h, signal, t_a=f"{path}.{guard.deadline}", true_state=True), *found], ""


def _guards(netlist: Netlist) -> dict[str, Guard]:
    """By the path of each block that has one, but for those in a diagram whose requirements are stated."""
    guards: dict[str, Guard] = {}
    for name, part in netlist.parts.items():
        if isinstance(part, Block) and (guard := guard_of(part)):
            guards[name] = guard
    for name, inner in netlist.inner():
        if not (inner.requirements or inner.fully_stated):
            guards |= {f"{name}.{path}": guard for path, guard in _guards(inner).items()}
    return guards


def guard_of(block: Block) -> Guard | None:
    inner = unwrapped(block)
    return type(inner).guard(inner)  # through the class, as a user's block may keep a value of its own by that name


def _true_state(model: Model, guarding: str, guard: Guard) -> str | None:
    """The output that the guarding block watches, if that is certainly a plant's own and no measurement of it."""
    if (seen := model.sources.get(f"{guarding}.{guard.port}")) not in model.signals:
        return None
    key = _unspoilt(model, seen)
    if key not in model.signals:
        return None
    if key in _true_outputs(model):
        return key
    name, port = split(key)
    if _true_outputs(model) or model.blocks[name].outputs[port].reads:
        return None
    # A block of the user's is the plant if nothing but commands and sources drives it. Behind another block with a
    # state it could be a sensor, and beside a block that takes the same command it could be an observer.
    advised = {split(target)[0] for target, source in model.sources.items() if split(source)[0] == guarding}
    for source in _feeding(model, name):
        driver = split(source)[0]
        if driver not in model.blocks or (model.blocks[driver].inputs and driver not in advised):
            return None
        for other, block in model.blocks.items():
            feeds = _feeding(model, other)
            listens = any(split(feed)[0] == name for feed in feeds)
            if other != name and source in feeds and not listens and not unwrapped(block).spoils_a_wire:
                return None
    return key


def _feeding(model: Model, name: str) -> list[str]:
    return [_unspoilt(model, source) for target, source in model.sources.items() if split(target)[0] == name]


def _unspoilt(model: Model, key: str) -> str:
    """The output that this one is an imperfect copy of."""
    passed = set()
    while key in model.signals and key not in passed:
        passed.add(key)
        name = split(key)[0]
        if not unwrapped(block := model.blocks[name]).spoils_a_wire:
            break
        key = model.sources.get(f"{name}.{next(iter(block.inputs))}", "")
    return key


def _true_outputs(model: Model) -> list[str]:
    return [f"{name}.{port}" for name, block in model.blocks.items() for port in unwrapped(block).true_outputs]


def resolved(requirement: Requirement, model: Model) -> Iterator[Requirement]:
    """The requirement on the very port that it judges.

    Where a true state is handed out through a block of the user's, which may be a sensor or may be a load, it is
    judged on both sides of that block.
    """
    key = model.aliases.get(requirement.signal, requirement.signal)
    if key not in model.signals:
        raise InputError(
            f"the requirement {requirement.name} judges {requirement.signal}, and there is no output of that name: "
            f"{suggest(requirement.signal, [*model.signals, *model.aliases])} (with_requirements states them anew)"
        )
    width = model.signals[key].width
    if (requirement.element or 0) >= width:
        raise InputError(
            f"the requirement {requirement.name} judges element {requirement.element} of {requirement.signal}, "
            f"which has {width}: count from 0"
        )
    behind = []
    if requirement.true_state and key not in _true_outputs(model):
        subsystem = split(requirement.signal)[0] + "."
        if (unspoilt := _unspoilt(model, key)).startswith(subsystem):
            key = unspoilt
        behind = _true_outputs_behind(model, key, subsystem)
    U = requirement.U and model.resolve(requirement.U)
    yield requirement if (key, U) == (requirement.signal, requirement.U) else replace(requirement, signal=key, U=U)
    for source in behind:
        yield replace(requirement, name=f"{requirement.name} on {source}", signal=source, U=U)


def _true_outputs_behind(model: Model, key: str, subsystem: str) -> list[str]:
    true, found, todo, met = _true_outputs(model), [], [key], {key}
    while todo:
        if (port := todo.pop()) in true:
            found.append(port)
            continue
        fresh = [source for source in _feeding(model, split(port)[0]) if source.startswith(subsystem)]
        todo += [source for source in dict.fromkeys(fresh) if source not in met]
        met.update(fresh)
    return [port for port in found if port != key]


def carry_over(old: Netlist, new: Netlist, replaced: set[str]) -> None:
    """State on the new netlist every requirement of the old one that a swap or an insertion would lose."""
    before = gathered(old)[0]
    for name, requirement in old.requirements.items():
        if isinstance(requirement.t_a, str) and requirement.t_a.partition(".")[0] in replaced:
            new.requirements[name] = old.pinned(requirement)
    after = {requirement.name: requirement for requirement in gathered(new)[0]}
    own_guards, aliases = _guards(new), old.model().aliases
    lost = []
    for requirement in before:
        owner = requirement.name.partition(".")[0]
        if requirement.name in old.requirements or (requirement.name in after and owner not in replaced):
            continue
        if requirement.name in after and requirement.name in own_guards:
            continue  # with nothing stated, a diagram is judged by the barrier that it has
        if requirement.name in after and new.pinned(after[requirement.name]) == old.pinned(requirement):
            continue
        if isinstance(requirement.t_a, str) and requirement.t_a.partition(".")[0] in replaced:
            requirement = old.pinned(requirement)
        # What replaces an inner diagram has the same ports, but may have other blocks behind them.
        port = aliases.get(requirement.signal, requirement.signal)
        outside = (alias for alias, key in aliases.items() if key == port and split(alias)[0] in replaced)
        name = requirement.name + " before the swap" * (requirement.name in after)
        lost.append(replace(requirement, name=name, signal=next(outside, requirement.signal)))
    if lost:  # a stated requirement ends all implied ones of this level, so these must be stated too
        lost = [after[name] for name in own_guards if name in after and "." not in name] + lost
    new.requirements |= {requirement.name: requirement for requirement in lost}
