"""A monitor's pure state and step, which `state` and `step` join from these parts.

    regression   predicts each reading from its level, slope, season and past, and learns them
    factors      takes out of each error what the other columns explain
    outliers     holds a reading that is far out until the next one
    reading      joins those three for one row
    windows      sums the errors and their squares, and scores the sums
    history      keeps partial sums, for `diagnosis`, `kinds` and `sizes` to describe an alarm
    restart      has the columns that changed learn again

A channel is a column, or one of the common factors, which follow the columns in every array.
"""
