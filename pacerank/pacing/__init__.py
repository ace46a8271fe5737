"""Pricing over time: the policies that the live job and a replay share. The clock is passed in."""
