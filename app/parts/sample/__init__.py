"""Log some of the sessions, for the pricing job.

- To *log* a session is to add its request to the sample in the store. The page log is unrelated.
- A session is *drawn* when it is chosen to be logged, and its *weight* is how many it stands for.

`app/parts/__init__.py` has the words that all parts share.
"""
