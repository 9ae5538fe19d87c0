"""The product of one 1D hp space for each axis: quadrilaterals and hexahedra on a box."""
