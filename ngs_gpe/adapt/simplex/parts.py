"""What a point on simplices is made of."""

from ...energy.functional import Point
from ...fem.simplex.discretisation import SimplexDiscretisation
from ...fem.simplex.space import SimplexSpace


def on_simplices(point: Point) -> tuple[SimplexSpace, SimplexDiscretisation]:
    """The space and the discretisation of `point`, with their own types."""
    space, discretisation = point.space, point.functional.discretisation
    assert isinstance(space, SimplexSpace) and isinstance(discretisation, SimplexDiscretisation)
    return space, discretisation
