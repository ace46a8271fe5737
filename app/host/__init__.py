"""What the workers of one host share.

- A *cell* is one number in a file that the workers map into memory, and holds one counter.
- The *supervisor* is the `pacerank serve` process, which starts the workers.

`app/__init__.py` explains *store*, *version* and *tag*.
"""
