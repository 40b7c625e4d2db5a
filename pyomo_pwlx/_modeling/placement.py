"""Where a member sits in its model, and whether its rows can still be changed there."""

from __future__ import annotations

from collections.abc import Iterator

from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import FormulationError
from pyomo_pwlx._functions.reach import Span
from pyomo_pwlx._modeling.internals.foreign import has_aggregated_variables
from pyomo_pwlx._types import PyomoBlock, PyomoExpression


def enclosing_blocks(block: PyomoBlock) -> Iterator[PyomoBlock]:
    """`block` and every block around it, from the inside out."""
    while block is not None:
        yield block
        block = block.parent_block()


def is_scaled(block: PyomoBlock) -> bool:
    return any("component_scaling_factor_map" in vars(each) for each in enclosing_blocks(block))


def has_rewritten_variables(block: PyomoBlock) -> bool:
    """Whether the model's rows are no longer in the variables and units of its declarations."""
    return is_scaled(block) or any(map(has_aggregated_variables, enclosing_blocks(block)))


def unscaled_range(symbol: PyomoExpression, span: Span, block: PyomoBlock) -> Span | None:
    """A range of the symbol in the units that it had before any core.scale_model, if known."""
    for each in enclosing_blocks(block):
        if (factors := vars(each).get("component_scaling_factor_map")) is not None:
            if not (isinstance(symbol, VarData) and symbol in factors):
                return None
            lower, upper = sorted(end / factors[symbol] for end in span)
            return lower, upper
    return span


def is_in_disjunct(block: PyomoBlock) -> bool:
    return any(each.ctype is Disjunct for each in enclosing_blocks(block))


def is_transformed_disjunct(block: PyomoBlock) -> bool:
    return block.ctype is Disjunct and block.transformation_block is not None


def is_changeable(block: PyomoBlock) -> bool:
    return not (
        has_rewritten_variables(block) or any(map(is_transformed_disjunct, enclosing_blocks(block)))
    )


def require_changeable(block: PyomoBlock, name: str) -> None:
    """Refuse to change the rows of `name`, inside `block`, where that would be silently wrong."""
    if is_scaled(block):
        raise FormulationError(
            f"{name} is in a model that core.scale_model has scaled, so its variables no longer "
            "have the units of its function. Declare and formulate first, and scale last."
        )
    for each in enclosing_blocks(block):
        if has_aggregated_variables(each):
            raise FormulationError(
                f"{name} is in a model whose variables contrib.aggregate_vars has replaced. "
                "Declare and formulate first, and aggregate last."
            )
        if is_transformed_disjunct(each):
            raise FormulationError(
                f"{name} is in the Disjunct {each.name}, whose rows a gdp transformation has "
                "already copied. Declare and formulate first, and apply gdp last; or leave this "
                "member out with targets=."
            )
