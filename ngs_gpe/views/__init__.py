"""Pictures of states: matplotlib figures, and interactive scenes in NGSolve's webgui.

The public names are `State.plot`, `State.draw` and `State.replay`, and `LiveView`,
`plot_convergence` and `plot_states` at the top of the package.
"""
