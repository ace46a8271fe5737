"""The record of every page that was served and every event that was counted."""
