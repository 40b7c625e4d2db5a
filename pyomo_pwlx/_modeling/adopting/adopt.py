"""Turn Pyomo's own piecewise components into bare declarations."""

from __future__ import annotations

from pyomo import core as pyo
from pyomo.core.base.piecewise import Piecewise as PyomoPiecewise
from pyomo.gdp import Disjunct

from pyomo_pwlx._errors import PiecewiseError
from pyomo_pwlx._functions.curves.curve import Curve
from pyomo_pwlx._modeling.adopting.adopt_calls import Calls
from pyomo_pwlx._modeling.adopting.adoptable import require_adoptable
from pyomo_pwlx._modeling.adopting.pyomo_lines import with_open_ends
from pyomo_pwlx._modeling.component import Piecewise
from pyomo_pwlx._modeling.declaration import PYOMO_SENSES
from pyomo_pwlx._modeling.internals.foreign import (
    PiecewiseContent,
    bound_type_name,
    piecewise_content,
)
from pyomo_pwlx._modeling.member import named
from pyomo_pwlx._modeling.traversal import members_in
from pyomo_pwlx._types import PyomoBlock, PyomoComponent

_BLOCKS = (pyo.Block, Disjunct)


def adopt(model: PyomoBlock) -> list[Piecewise]:
    """Declare what the model's `pyomo.Piecewise` and `contrib.piecewise` components state.

    Each `pyomo.Piecewise` is replaced by a `Piecewise` of the same name. Each use of a
    `PiecewiseLinearFunction` in an active constraint or objective becomes a member, in the same
    block. Returns the new components, which are bare. If it fails, the model is as it was.

    Example:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var()
        >>> m.f = pyo.Piecewise(m.y, m.x, pw_pts=[0, 1, 2], f_rule=[0, 3, 1], pw_constr_type="EQ")
        >>> [each.name for each in pwlx.adopt(m)]
        ['f']
    """
    from pyomo.contrib.piecewise import PiecewiseLinearFunction

    members_in(model)
    blocks = model.component_objects(pyo.Block, descend_into=_BLOCKS)
    old = [each for each in blocks if isinstance(each, PyomoPiecewise)]
    require_adoptable(model, old, _BLOCKS)
    calls = Calls(model, _BLOCKS)
    replacements = [_replacement(each) for each in old]

    adopted = []
    for component, new in zip(old, replacements, strict=True):
        block, name = component.parent_block(), component.local_name
        inactive = [index for index, member in component.items() if not member.active]
        block.del_component(component)
        block.add_component(name, new)
        for index in inactive:
            new[index].deactivate()
        adopted.append(new)
    adopted += calls.declare()
    for component in list(model.component_objects(PiecewiseLinearFunction, descend_into=_BLOCKS)):
        component.deactivate()
    return adopted


def _replacement(old: PyomoComponent) -> Piecewise:
    contents = {index: piecewise_content(member) for index, member in old.items()}
    curves = {}
    for index, content in contents.items():
        try:
            curves[index] = _curve_of(old[index], content)
        except PiecewiseError as error:
            raise named(error, old[index].name) from None
    return Piecewise(
        *([list(old)] if old.is_indexed() else []),
        function=curves,
        input={index: content.input for index, content in contents.items()},
        output={index: content.output for index, content in contents.items()},
        sense=PYOMO_SENSES[bound_type_name(old)],
        doc=old.doc,
    )


def _curve_of(member: PyomoBlock, content: PiecewiseContent) -> Curve:
    """A member's curve. Pyomo's plain lines stop at an end only if a row says so."""
    curve = Curve(content.x, content.y, jumps="filled")
    if all(
        member.component(name) is None
        for name in ("single_line_constraint", "simplified_piecewise_constraint")
    ):
        return curve
    left, right = (
        member.component(f"simplified_piecewise_domain_constraint_{end}") is None
        for end in ("lower", "upper")
    )
    return with_open_ends(curve, left, right)
