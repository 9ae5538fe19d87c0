"""Linear algebra that knows nothing of meshes or energies."""
