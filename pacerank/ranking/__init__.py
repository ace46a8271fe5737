"""One page under given prices: decode, check, score, match, count. `pipeline` runs them.

These words are shared by the files of the package:

    core       The compiled code in `pacerank/core`, which reads, scores and fills a page.
    packed     Of a body, that it is MessagePack. Of keys, that they are joined as bytes.
    kind       What an item's attributes match in the plan. Items that match alike share one.
    scope      The sessions in which a commitment counts, by its `when`, flight and hours.
    gate       A `gated` commitment. Its items are shown only where such a commitment counts them.
    allowance  The part of a cap that this worker may still spend. The *room* has all of them.
    verdict    What gates and caps say of a kind: it is left out, is sunk, or spends allowances.
    sink       To send an item to the bottom of the page.
    distinct   Of a meter, that it counts the different values of an attribute on a page.
    holdout    The readers whose pages get no prices, to show what the promises cost.
    arm        One way of ranking in an experiment. A reader's *place* is their arm and bucket.
    bucket     One of the groups that readers are hashed into, whose spread gives a margin of error.

These are for learning:

    key            A 64-bit hash of an item's id, of an attribute's value, or of an audience.
    showing        One item ranked in one slot. An *offer* is one appearance among the candidates.
    impression     The site's report that a reader saw an item. A `Sighting` describes one.
    audience       The sessions on one surface, or with one value of a context key in `when`.
    circumstances  The keys of a showing's audiences, and of its item's `varying` attributes.
    effect         A learned factor on an item's value in one circumstance.
    correction     The core's record of a page's keys, predictions and learned values.
    lesson         What learning needs to know of an event: its item's key and its prediction.
    batch          The sums of showings and events that a worker sends the learner at one time.
"""
