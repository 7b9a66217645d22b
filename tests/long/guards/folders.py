"""The guards of paths, listings and folder downloads."""

_FOLDERS, _PATHS = "download/test_folders.py::test_", "share/test_paths.py::test_"
_NO_WAY_OUT = _FOLDERS + "no_path_leads_outside_into_a_home_or_to_a_hidden_name[x]"
_HIDDEN = _PATHS + "hidden_folders_stay_out_of_matches_listings_the_vocabulary_and_the_mediator[sqlite]"
_BROWSING = _PATHS + "browsing_goes_level_by_level_in_pages_and_shows_only_what_is_offered"

GUARDS = {
    "a folder's name is made safe": (
        "download/disk/destination.py",
        "numbered(safe_name(name), is_folder=True)",
        "numbered(name, is_folder=True)",
        _NO_WAY_OUT,
    ),
    "no folder through a link": (
        "download/disk/destination.py",
        "stat.S_ISDIR(os.lstat(path).st_mode)",
        "stat.S_ISDIR(os.stat(path).st_mode)",
        _NO_WAY_OUT,
    ),
    "no folder into a home": ("download/disk/destination.py", " and not _is_a_home(path)", "", _NO_WAY_OUT),
    "a finished batch is freed": (
        "download/machine/queue.py",
        "self._timer_of.pop(part).part = None",
        "self._timer_of.pop(part)",
        "download/test_folder_queue.py::test_a_finished_batch_is_not_kept_until_its_timer_is_due",
    ),
    "a folder's depth": (
        "download/listings.py",
        "depth > limits.FOLDER_DEPTH",
        "False",
        _FOLDERS + "limits_on_depth_and_count_refuse_at_once",
    ),
    "a folder's count": (
        "download/listings.py",
        "files > limits.FOLDER_FILES",
        "False",
        _FOLDERS + "limits_on_depth_and_count_refuse_at_once",
    ),
    "a listing's signature": (
        "wire/listing.py",
        "verifier.verify(provider, _PURPOSE, self.body, self.signature)",
        "pass",
        _FOLDERS + "a_listing_counts_only_under_its_providers_signature",
    ),
    "each hash in a batch": (
        "download/folder/batches.py",
        "hashlib.sha256(data).hexdigest() == offer.sha256",
        "True",
        _FOLDERS + "wrong_bytes_in_a_batch_are_blamed_on_their_sender_and_fetched_elsewhere",
    ),
    "a batch's write barrier": (
        "download/disk/hidden_folders.py",
        "changed.add(path)",
        "pass",
        _FOLDERS + "no_file_of_a_batch_has_its_name_before_it_is_synced_and_recorded",
    ),
    "filters in a folder": (
        "download/folders.py",
        "source.request.force or not members",
        "True",
        _FOLDERS + "filters_and_the_scanner_refuse_their_files_and_the_rest_comes",
    ),
    "the gate before a batch": (
        "share/provider.py",
        "self._let_in(caller, key)",
        "lambda size: None",
        _FOLDERS + "the_gate_stands_before_every_batch[sqlite]",
    ),
    "a batch from the named provider alone": (
        "download/folder/batches.py",
        "if haul.request.provider:",
        "if False:",
        _FOLDERS + "a_slow_provider_does_not_hold_up_what_another_has[True]",
    ),
    "hidden folders in offers": (
        "share/shares.py",
        'self.folder_of(file) if self.roots.shows_folders else ""',
        "self.folder_of(file)",
        _HIDDEN,
    ),
    "hidden folders in listings": (
        "share/browsing.py",
        "return await self._flat(request, confidence)",
        "pass",
        _HIDDEN,
    ),
    "hidden folders by their words": (
        "share/browsing.py",
        "return Listing(hides_folders=True)",
        "pass",
        _HIDDEN,
    ),
    "a released home hides its folders": (
        "store/schema.py",
        "'show-folders', 'false'",
        "'show-folders', 'true'",
        "store/test_formats.py::test_a_peers_home[1]",
    ),
    "only offered files are listed": (
        "share/browsing.py",
        "shares.rule.offers(file) and shown[:-1]",
        "shown[:-1]",
        _BROWSING,
    ),
    "only offered files make a folder": (
        "share/browsing.py",
        "shares.rule.offers(file) and (shown :=",
        "(shown :=",
        _BROWSING,
    ),
    "a blocked peer browses nothing": (
        "share/listings.py",
        "refuse_if_blocked(caller.peer, self._reputation)",
        "pass",
        _BROWSING,
    ),
    "a removed share is withdrawn at once": (
        "share/shares.py",
        "self._tree.drop(root)",
        "pass",
        _PATHS + "shares_are_added_and_removed_while_it_runs_and_that_is_remembered",
    ),
}
