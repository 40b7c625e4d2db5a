"""Find the members in a model, a block or a list of targets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from pyomo.core.base.block import Block, BlockData
from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import DataError
from pyomo_pwlx._modeling.expressions import refuse_kernel
from pyomo_pwlx._modeling.member import PiecewiseData
from pyomo_pwlx._modeling.placement import enclosing_blocks, is_transformed_disjunct
from pyomo_pwlx._types import PyomoBlock, Unchecked


def in_force(block: PyomoBlock) -> bool:
    """Whether a block's rows count. A gdp transformation deactivates the Disjuncts it copies."""
    return block.active or is_transformed_disjunct(block)


def read_targets(root: PyomoBlock, given: Unchecked) -> list[PyomoBlock] | None:
    """`targets=` as a list of blocks inside `root`."""
    if given is None:
        return None
    single = isinstance(given, str) or hasattr(type(given), "ctype")
    targets = [given] if single or not isinstance(given, Iterable) else list(given)
    for target in targets:
        _require_built(target, "a target")
        if not any(root is b or root is b.parent_component() for b in enclosing_blocks(target)):
            raise DataError(
                f"The target {target.name} is not part of the model being transformed. "
                "Take it from that model."
            )
    return targets


def members_in(
    root: PyomoBlock,
    enter: Callable[[PyomoBlock], bool] = in_force,
    targets: list[PyomoBlock] | None = None,
) -> list[PiecewiseData]:
    """Each member under `targets` (by default `root`) once, passing only blocks to `enter`."""
    _require_built(root, "the model")
    if targets is None:
        return list(dict.fromkeys(_walk(root, enter)))
    found: dict[PiecewiseData, None] = {}
    for target in targets:
        inside = dict.fromkeys(_walk(target, enter))
        if not inside and not (isinstance(target, Block) and len(target) == 0):
            raise DataError(
                f"The target {target.name} holds no active Piecewise member. "
                "Activate it, or leave it out of targets=."
            )
        found.update(inside)
    return list(found)


def _walk(block: PyomoBlock, enter: Callable[[PyomoBlock], bool]) -> Iterator[PiecewiseData]:
    for data in block.values() if isinstance(block, Block) else (block,):
        if enter(data):
            if isinstance(data, PiecewiseData):
                yield data
            else:
                for child in data.component_objects((Block, Disjunct), descend_into=False):
                    yield from _walk(child, enter)


def require_one_block(model: PyomoBlock) -> None:
    """Refuse to solve anything but a model or a single block."""
    _require_built(model, "the model")
    if model.is_indexed():
        raise DataError(f"{model.name} is indexed. Give one of its members, or the whole model.")


def _require_built(block: PyomoBlock, what: str) -> None:
    refuse_kernel(block, what)
    if not isinstance(block, Block | BlockData):
        name = f"'{block.name}'" if hasattr(type(block), "ctype") else repr(block)
        raise DataError(f"Expected a Piecewise, a member or a Block as {what}, but got {name}.")
    if not block.parent_component().is_constructed():
        raise DataError(f"{block.name} is abstract. Call create_instance() first, and use that.")
