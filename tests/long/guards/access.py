"""The guards of tokens and signatures."""

GUARDS = {
    "the whole token": (
        "apikit/guard.py",
        '.encode(errors="replace"), self._authorization)',
        '.encode(errors="replace")[:40], self._authorization[:40])',
        "api/test_api.py::test_only_the_whole_token_will_do",
    ),
    "a shared rule's signature": (
        "clusters/clusters.py",
        "record.verify(self._directory.identity)",
        "pass",
        "clusters/test_clusters.py::test_a_rule_counts_only_under_its_authors_signature",
    ),
    "may_dial is asked": (
        "wire/dialling.py",
        "may_dial(host, loopback=contact.loopback)",
        "True",
        "wire/test_addresses.py::test_a_peer_elsewhere_cannot_send_us_to_this_machine",
    ),
    "may_dial's rule": (
        "base/address.py",
        "ip.is_link_local or ",
        "",
        "wire/test_addresses.py::test_the_rule",
    ),
}
