"""The chain that `ppframe demo` runs."""

import ppframe

CHAIN = """\
# Correct each site's bias and spread, learning from the latest 40 runs.
[[step]]
method = "emos"
pooling = "local"
training = { select = "window", size = 40 }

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
