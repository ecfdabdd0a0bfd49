"""One regression for data as it comes, and one test of its changes.

    y = trend + season + steps + ramps + bends + spikes + autoregressive noise

    decompose     puts the table in robust units; `periods` and `choices` settle seasons and logs
    openings      makes the first fits of many short series at once, and ends the quiet ones
    analysis      leads the rest, after `blocks` for a large series and `factors` for several
    search        lowers the objective of `fit`, by the neighbours in `edits`
    significance  tests each change; `location` and `known` then place and measure it

Each step is a generator for one series, which `runtime.lockstep` advances together with the others
of a batch. `statistics` holds the mathematics, as pure array functions.
"""
