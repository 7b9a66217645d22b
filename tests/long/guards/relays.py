"""The guards of relays and dial-backs."""

GUARDS = {
    "a relay is for members": (
        "network/access.py",
        "if not has_joined:",
        "if False:",
        "network/test_relays.py::test_a_relay_joins_only_members_to_those_that_asked_and_a_ticket_works_once",
    ),
    "a ticket is needed": (
        "network/reach/switchboard.py",
        'raise ConnectionRefusedError("no such ticket")',
        "return sock.send(relaying.JOINED)",
        "network/test_relays.py::test_a_relay_joins_only_members_to_those_that_asked_and_a_ticket_works_once",
    ),
    "a relay's reservations": (
        "network/reach/relay.py",
        "len(self.reservations) >= limits.RESERVATIONS",
        "False",
        "network/test_relays.py::test_streams_and_reservations_are_bounded",
    ),
    "a relay's streams": (
        "network/reach/relay.py",
        "len(self.streams) >= self._most",
        "False",
        "network/test_relays.py::test_streams_and_reservations_are_bounded",
    ),
    "a caller's streams at a relay": (
        "network/reach/relay.py",
        "self._end_idlest(alike)",
        "pass",
        "network/test_relays.py::test_streams_and_reservations_are_bounded",
    ),
    "a relay's rate": (
        "network/reach/stream.py",
        "if self._throttles and wanted:",
        "if False:",
        "network/test_relays.py::test_a_relays_limit_holds",
    ),
    "a relay does not answer for the peer": (
        "wire/dialling.py",
        "        except OwnFault:\n",
        "        except PeerdError:\n",
        "network/test_relays.py::test_what_a_relay_answers_is_never_taken_for_the_peers_answer",
    ),
    "a frozen relay is left": (
        "wire/watchdog.py",
        "self._give_up(relay)",
        "pass",
        "network/test_relays.py::test_a_transfer_goes_on_when_its_relay_freezes",
    ),
    "no dial-back through a relay": (
        "wire/listener.py",
        "host = None if is_relayed else",
        "host = None if False else",
        "network/test_relays.py::test_a_dial_back_needs_the_callers_own_key_at_its_own_address",
    ),
    "a dial-back wants the caller's key": (
        "network/reach/dialback.py",
        "Contact(caller.peer, address, loopback=True)",
        "Contact(None, address, loopback=True)",
        "network/test_relays.py::test_a_dial_back_needs_the_callers_own_key_at_its_own_address",
    ),
}
