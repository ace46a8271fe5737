"""The serving tier."""
