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

# Draw members that hang together as past errors did, so that each is one possible course of the weather.
[[step]]
method = "scenarios"
"""


@ppframe.hookimpl
def ppframe_demo_chain() -> str:
    return CHAIN
