"""The guards of what users bring, and of the systems that they run."""

GUARDS = {
    "a bomb is given up": (
        "base/textfile.py",
        "content.tell() > most",
        "False",
        "tables/test_compute.py::test_a_compressed_file_is_refused_at_its_limit_before_any_row_is_read",
    ),
    "a line has an end": (
        "base/textfile.py",
        "== _LINE_CHARS:",
        "== -1:",
        "tables/test_compute.py::test_a_line_without_end_is_refused",
    ),
    "a broken link is not absent": (
        "base/listing.py",
        "os.lstat(path)",
        "os.stat(path)",
        "node/test_startup.py::test_a_key_that_cannot_be_read_is_not_replaced",
    ),
    "what cannot be seen is not absent": (
        "base/listing.py",
        "except (FileNotFoundError, NotADirectoryError):",
        "except OSError:",
        "node/test_startup.py::test_a_home_that_cannot_be_looked_into_is_not_taken_for_open",
    ),
    "clamd's size limit": (
        "download/scanner/queue.py",
        "(self._size_limit, self._engine.size_limit())",
        "(self._size_limit,)",
        "download/test_scanner.py::test_what_clamd_would_pass_unread_is_not_good",
    ),
    "clamscan tells of its limits": (
        "download/scanner/clamscan.py",
        '"--alert-exceeds-max=yes"',
        '"--no-summary"',
        "download/test_scanner.py::test_clamscan_starts_once_for_all_and_judges_each",
    ),
    "too large is no finding": (
        "download/scanner/clamav.py",
        "if not each.startswith(TOO_LARGE)",
        "",
        "download/test_scanner.py::test_clamscan_starts_once_for_all_and_judges_each",
    ),
    "the limit on scans": (
        "download/scanner/queue.py",
        "len(self._runs) < self._parallel and ",
        "",
        "download/test_scanner.py::test_a_command_gets_one_file_and_only_so_many_run",
    ),
    "a batch outlives one cancel": (
        "download/scanner/queue.py",
        "if all(each.done() for each in batch or",
        "if any(each.done() for each in batch or",
        "download/test_scanner.py::test_a_scan_that_is_cancelled_spoils_no_other_of_its_batch",
    ),
    "a refused watch is heard": (
        "share/watcher.py",
        "ignore_permission_denied=False",
        "ignore_permission_denied=True",
        "node/test_systems.py::test_at_an_inotify_limit_it_says_so_once_and_still_sees_changes[watches-3]",
    ),
    "the open routes' cache": (
        "api/trust.py",
        "        return self._details[peer]",
        "        return self._details.setdefault(prefix, self._details[peer])",
        "node/test_systems.py::test_an_open_route_remembers_no_more_for_being_asked_in_many_ways",
    ),
}
