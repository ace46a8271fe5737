"""Guards that keep bad input from the mathematics. On ordinary traffic they change almost nothing.

The docstring of `pacerank.learning` defines their words, such as showing, due, round and trust.
"""
