"""One regression for data as it comes, and one test of its changes.

    y = trend + season + steps + ramps + bends + spikes + autoregressive noise

`statistics` holds the mathematics, as pure array functions. The modules here lead them from the
host, starting at `decompose`.
"""
