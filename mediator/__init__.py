"""The optional mediation server, after Shin and Rhee: it finds liars and gates downloads by trust."""
