"""Pictures of states: matplotlib figures, and interactive scenes in NGSolve's webgui.

The public names are `State.plot`, `State.draw` and `State.replay`, and `LiveView` and
`plot_convergence` at the top of the package.
"""
