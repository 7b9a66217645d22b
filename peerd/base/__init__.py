"""What every other part, and the mediator, may use."""
