"""Call a running service from a site's page layer.

These words are shared by the files of the package:

    reply     What came of one request: the HTTP response, or the exception that took its place.
    fallback  The page to show when the service gives none: the items in the order that was sent.
    receipt   A text that the service returns for each shown item, to be sent with its events.
    outbox    The queue of events that wait to be posted to the service.
    batch     The oldest events of the outbox, which are posted in one request.
    sender    The background thread or task that posts batches.
    flush     Here, to post all that is in the outbox now. It is not a worker's flush.
"""
