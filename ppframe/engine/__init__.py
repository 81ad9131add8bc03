"""Running methods. A method that is called by itself is a chain of one step.

`cube_calls` is the way in. It hands a `Chain` to one of three jobs: `applying`, `updating`, or `fitting`, which also
makes backtests. Those hand each step to `calibrating`, `adjusting` or `reordering`. `scoring` stands by itself.
If the truth is of another quantity, `predictand` lies around all three jobs. `unobserved` serves the points that have
no truth, with what `carrying` brings from the stations and `unobserved_training` has learnt.
"""
