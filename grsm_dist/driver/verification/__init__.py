"""Shows, by fresh runs alone, that every constraint holds at the answer or at a safer point near it.

Theory of operation
-------------------
A verification is a series of *visits*, each to one point, on seeds of its own. The first is to the study's answer.

`visits` says what the stored runs prove. Visit k may be wrong with a chance of (1 - confidence) / 2^(k + 1), which sums
to 1 - confidence over any number of visits, and its limits hold at every number of runs at once. The constraints need
not share that chance: to pass an infeasible point, the test must be wrong about one given broken constraint.

`strategy` decides whether to go on, step back or give up, and `retreat` where to step. They use estimates, models and
the number of runs allowed. They can waste runs, and cannot make the verdict less sure. That is why the allowance can be
raised afterwards, and why no verdict is stored: it is read from the runs.
"""
