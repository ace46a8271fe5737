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
    heavy     Of a slot, having a large weight.
    seen      Of exposure or an impression, multiplied by the chance that the slot is seen.
    kind      What the plan makes of an item's attributes. Items that it treats alike share one.
    scope     The sessions in which a meter counts, by their context and their time.
    group     The items that share a value, under a rule of variety or a meter of distinct values.
    tag       A group that an item is in.
    bonus     What a page earns once for showing any item of a group of a meter of distinct values.

Signals are numbered in this order: the `signal_count` signals of the plan, exposure, impression,
seen exposure and seen impression. Meter 0 is the objective.

The modules share these arrays of a `Page`:

    order       By slot, its item, or -1 while it is empty. The page has `shown` slots.
    slot_of     By item, its slot, or -1 while it has none.
    out         By item, whether it must stay off the page.
    items       The open items, of which there are `open_items`.
    free_slots  The open slots, heaviest first, of which there are `open_slots`.
    matrix      By [item, slot], the score, where a sort would not give the best page.
    marks       Three numbers for each mark: the item, the rule, and the group or the pin's slot.
    rules       Three numbers for each rule of variety: `at_most`, `apart`, and whether it is hard.

`ranked`, `keys`, `places`, `before`, `spare`, `edges`, `indices` and `numbers` are scratch space,
which each step uses in its own way.
"""
