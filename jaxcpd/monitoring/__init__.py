"""Alarms on a stream. The step for one row is in `traced.streams`.

reference  learns each column's season and variance function, and their `dependence`
rehearsal  runs the reference through the step, for the errors that a stream will have
threshold  bootstraps those errors, by blocks and by rows, for the penalties
feeding    passes the rows on, and `times` keeps their dates
storage    writes the monitor as JSON, and `migration` reads earlier versions
"""
