"""What every long-running process needs: its settings, its log and its end."""
