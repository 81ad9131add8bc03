"""The chain that `ppframe demo` runs."""

import ppframe

CHAIN = """\
# Try several calibrations on the past, and blend those that do best.
[[step]]
method = "auto"
effort = "low"  # to be quick; take this line and the next out for real data
folds = 2

# Update each forecast by the errors it has made so far.
[[step]]
method = "raft"

# Draw members in the raw ensemble's order, so that each is a plausible trajectory.
[[step]]
method = "ecc"
"""


@ppframe.hookimpl
def ppframe_demo_chain() -> str:
    return CHAIN
