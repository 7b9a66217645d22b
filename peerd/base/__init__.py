"""What nearly every other part, and the mediator, needs."""
