"""The stick-breaking mixture of Barrientos and Canale, and its Bayes factor.

Under the alternative, u_i ~ Σ_h w_h N(x_iᵀβ_h, σ_h²), with these priors:

    w_h     sticks V_h ~ Beta(1, α), with α ~ Gamma(0.25, rate 0.25)
    σ_h²    InvGamma(1.5, 0.5)
    β_h     N(0, σ_h² g_h I), the design having been whitened so that XᵀX = I
    g_h     InvGamma(a, n_h / 2)

V, β and σ² are integrated out. The samplers move the rows' labels, g and α, and the residual
of each discrete row within its interval.
"""
