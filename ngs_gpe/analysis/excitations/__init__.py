"""Bogoliubov–de Gennes modes: δu = a exp(−iνt) + b exp(iν̄t) solves i M δu′ = Hessian δu.

In the usual notation a = u and b = v̄. Both lie in the space of the state.
"""
