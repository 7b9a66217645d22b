"""A peer's side of the optional mediator."""
