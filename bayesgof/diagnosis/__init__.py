"""The diagnosis: one Bayes factor against the mixture and many small, named alternatives.

1/BF is the prior-weighted mean of the alternatives' likelihood ratios, so the weights pay for
looking in many places, and the posterior weights say where the fault lies.
"""
