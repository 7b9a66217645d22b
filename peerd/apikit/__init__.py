"""A small typed layer over aiohttp for the local APIs of the peer and the mediator."""
