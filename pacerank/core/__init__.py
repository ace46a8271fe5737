"""The compiled core: score a page, fill its slots and count it.

Serving, replay and the solver all rank with it. Its modules are plain typed Python, and the `.pxd`
file beside each gives Cython the C types. They work on flat arrays, with no Python object and no
GIL. The `.pyx` modules stand between those arrays and Python: they read a request, and hand back
the page.

These words are used throughout the package:

    meter     One running sum over pages, such as the clicks of one publisher.
    gain      What one unit of a meter adds to a page's score.
    entry     A note that an item counts toward a meter.
    mark      A note that an item is pinned, or is in a group under some rule.
    flat      The part of an item's score that is the same in every slot.
    blank     An item that yields nothing, and stands for an empty slot.
    open      Of an item or a slot, not yet placed or filled.
    sunk      Of an item, ranked below all others because a cap has no room for it.
    packed    In MessagePack, and not in JSON.
"""
