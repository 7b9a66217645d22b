"""The guards of sharing and downloading."""

GUARDS = {
    "an offer's signature": (
        "wire/messages.py",
        'verifier.verify(provider, "offer", self.body, self.signature)',
        "pass",
        "download/test_downloads.py::test_an_offer_counts_only_under_its_providers_signature",
    ),
    "the piece list against the offer": (
        "download/transfer.py",
        "list_hash(digests) != offer.pieces",
        "False",
        "download/test_downloads.py::test_a_piece_list_that_is_not_the_signed_one_cannot_frame_an_honest_provider",
    ),
    "damage on our own disk": (
        "download/disk/writer.py",
        "damaged := file.recheck()",
        "damaged := []",
        "download/test_downloads.py::test_damage_on_our_own_disk_blames_no_one",
    ),
    "only present shares": (
        "share/rule.py",
        "file.folder in self._present",
        "True",
        "share/test_privacy.py::test_what_is_no_longer_shared_is_not_served_from_the_first_moment",
    ),
    "no copy of a secret": (
        "share/rule.py",
        "file.sha256 not in self.secrets.hashes",
        "True",
        "share/test_privacy.py::test_exclusions_can_be_taken_back_but_never_for_what_is_secret",
    ),
    "no home": (
        "share/disk.py",
        "raise IsAHome",
        "pass",
        "share/test_privacy.py::test_no_home_of_any_peer_or_mediator_is_offered",
    ),
    "no folder that has become a link": (
        "share/disk.py",
        "_require_no_links(indexed.folder)",
        "pass",
        "share/test_privacy.py::test_a_folder_swapped_for_a_link_is_not_followed",
    ),
    "a download stays one": (
        "store/index.py",
        "file.size > 0",
        "False",
        "share/test_privacy.py::test_a_download_stays_one_wherever_it_is_moved",
    ),
    "a withdrawn file is cut off": (
        "share/provider.py",
        "checked_at.get(hashes, revision) != self._shares.revision",
        "False",
        "share/test_privacy.py::test_a_file_that_leaves_the_share_is_cut_off_in_mid_transfer",
    ),
    "the mediator's old list": (
        "mediated/link.py",
        "await self._unlist_earlier_files()",
        "pass",
        "share/test_privacy.py::test_the_mediator_does_not_list_a_share_that_was_taken_off",
    ),
    "a blocked peer": (
        "share/gate.py",
        "reputation.blocks(peer)",
        "False",
        "share/test_privacy.py::test_a_blocked_peer_can_neither_search_nor_fetch",
    ),
    "a closed home": (
        "base/program/home.py",
        "write_private(mark, ",
        "print(mark, ",
        "share/test_privacy.py::test_a_home_that_ran_with_a_secret_does_not_open_by_mistake",
    ),
    "no downloads into a home": (
        "node/folders.py",
        "_is_private(folder.resolve(), home)",
        "_is_private(folder, home) and False",
        "share/test_privacy.py::test_no_download_can_become_the_settings",
    ),
    "damage before a scan": (
        "download/delivery.py",
        "untouched = after.same_bytes_as(before)",
        "untouched = False",
        "download/test_destination.py::test_a_scanner_that_objects_to_what_our_own_disk_did_blames_no_one",
    ),
    "no stranger's version": (
        "download/machine/choice.py",
        "if each.provider in record.offered_by\n",
        "if True\n",
        "download/test_queue.py::test_a_strangers_other_bytes_do_not_replace_the_file_and_the_reason_tells_of_them",
    ),
}
