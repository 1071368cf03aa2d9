"""The likelihoods and priors that several faults weigh their alternatives with."""
