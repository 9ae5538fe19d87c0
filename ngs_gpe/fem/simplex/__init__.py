"""NGSolve's hp space on segments, triangles and tetrahedra."""
