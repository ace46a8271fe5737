"""Ranking one session under given prices."""
