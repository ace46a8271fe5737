"""How a worker runs under uvicorn.

- A *protocol* is asyncio's object for one connection, and uvicorn's `cycle` is its latest request
  and reply.
- The *short way* answers `POST /rank` from the HTTP parser, and the *usual way* goes through ASGI.
- To *drain* is to have each open connection close after its next reply, as the worker stops.
"""
