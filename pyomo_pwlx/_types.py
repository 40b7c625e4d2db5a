"""Names for what has no static type: the objects of untyped libraries, and users' raw arguments.

Our own objects have real types. `Any` itself is left for `*args`, `**keywords` and protocols.
"""

from typing import Any, TypeAlias

#: A model, a Block or a Disjunct, or a member of an indexed one.
PyomoBlock: TypeAlias = Any
#: Any other component, such as a Var or a Constraint with all its members.
PyomoComponent: TypeAlias = Any
#: A number, a variable, a Param or an expression.
PyomoExpression: TypeAlias = Any
PyomoVariable: TypeAlias = Any
#: One constraint or objective.
PyomoRow: TypeAlias = Any
PyomoIndex: TypeAlias = Any
#: What one of Pyomo's compilers makes of an expression or a model.
PyomoRepn: TypeAlias = Any
#: A solver object; as an argument, also a name that SolverFactory takes.
PyomoSolver: TypeAlias = Any
PyomoResults: TypeAlias = Any

#: A `highspy.Highs`.
Highs: TypeAlias = Any
#: An object of gurobipy, and one of PySCIPOpt.
GurobiObject: TypeAlias = Any
ScipObject: TypeAlias = Any
#: A solver's options, by its own names for them.
SolverOptions: TypeAlias = dict[str, Any]

#: A SciPy sparse array; as an argument, often a NumPy matrix too.
SparseMatrix: TypeAlias = Any
NetworkGraph: TypeAlias = Any
PandasFrame: TypeAlias = Any
PandasColumn: TypeAlias = Any
PlotAxes: TypeAlias = Any

#: What a user passed, before it is checked.
Unchecked: TypeAlias = Any
#: A float or an array, as the shape of the argument decides.
Evaluated: TypeAlias = Any
#: JSON-safe data, by field.
Stored: TypeAlias = dict[str, Any]
