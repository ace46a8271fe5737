"""What every long-running process needs: its settings, its log and its end.

- A *part* is a piece of a worker or a job that can fail while the rest goes on.
- The *supervisor* is the process of `pacerank serve`, which starts the workers and the job.
- The *host program* is someone else's program that has imported pacerank.
"""
