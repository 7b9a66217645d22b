"""What you need to write a scheme of your own. docs/bench.md has an example, and the reference."""

from peerd.trust.evidence import Evidence
from peerd.trust.scheme import Lottery, Objection, Offered, Scheme
from peerd.trust.view import View, World

__all__ = ["Evidence", "Lottery", "Objection", "Offered", "Scheme", "View", "World"]
