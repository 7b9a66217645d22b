"""The user's scanner: a command, ClamAV's `clamscan` or `clamdscan`, or a `clamd` to talk to."""

from peerd.download.scanner.engine import ScanResult
from peerd.download.scanner.scanner import Scanner

__all__ = ["ScanResult", "Scanner"]
