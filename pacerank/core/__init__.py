"""The compiled core: score a page, fill its slots and count it.

Serving, replay and the solver all rank with it. Its modules are plain typed Python, and the `.pxd`
file beside each gives Cython the C types. They work on flat arrays, with no Python object and no GIL.
The `.pyx` modules stand between those arrays and Python: they read a request, and hand back the page.
"""
