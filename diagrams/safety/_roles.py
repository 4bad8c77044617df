"""Which outputs the figures and the summary show as Y, u, U and so on. No verdict depends on this."""

from safecascade.core import unwrapped
from safecascade.diagrams.model import Model, of_structure, split

ESTIMATES = ("lambda_hat", "b_hat")


@of_structure
def roles(model: Model) -> dict[str, str]:
    """Y is the signal of the first requirement, u and U are its block's, and the rest go by their ports' names."""
    found = {}
    for port in ("sigma", "delta", *ESTIMATES):
        if len(owners := [name for name, block in model.blocks.items() if port in block.outputs]) == 1:
            found[port] = f"{owners[0]}.{port}"
    plants = [f"{name}.{port}" for name, block in model.blocks.items() for port in unwrapped(block).true_outputs[:1]]
    if model.requirements or len(plants) == 1:
        found["Y"] = model.requirements[0].signal if model.requirements else plants[0]
        # A load of the user's may stand behind the rod that has the field and the input.
        for plant in [split(found["Y"])[0], *(split(key)[0] for key in plants if len(plants) == 1)]:
            if f"{plant}.u" in model.signals:
                found.setdefault("u", f"{plant}.u")
            if (U := model.sources.get(f"{plant}.U", "")) in model.signals:
                found.setdefault("U", U)
    for stated in [each.U for each in model.requirements if each.U][:1]:
        found["U"] = stated
    return found
