"""Every bound on what others can make a peer hold or do. docs/limits.md is generated from here."""

from typing import Annotated

KIB, MIB = 1 << 10, 1 << 20

MESSAGE_BYTES: Annotated[int, "A request or reply; a digest of the most peers fits twice"] = 2 * MIB
MESSAGE_VALUES: Annotated[int, "JSON values in one; parsed, each can take a kilobyte"] = 50_000
SMALL_BODY_BYTES: Annotated[int, "A body that is read even when the shared budget is spent"] = 32 * KIB
BUFFERED_BYTES: Annotated[int, "All larger request bodies being read at one time"] = 16 * MIB
UNREAD_BYTES: Annotated[int, "All replies that wait for their receivers. The slowest makes room"] = 32 * MIB
HEADER_SECONDS: Annotated[float, "From connecting to the handshake's end, and again to full headers"] = 10.0
BODY_SECONDS: Annotated[float, "For a request's whole body"] = 15.0
UNREAD_SECONDS: Annotated[float, "For a receiver to take the next part of a file"] = 3600.0
IDLE_SECONDS: Annotated[float, "An inbound connection between requests"] = 150.0
CONNECTIONS: Annotated[int, "Inbound; at most half of the descriptors. The idlest makes room"] = 512
HANDSHAKES: Annotated[int, "Unfinished TLS handshakes. The oldest makes room"] = 64
CONNECTIONS_PER_PEER: Annotated[int, "Inbound from one key; a busy downloader uses about ten"] = 32
KEPT_CONNECTIONS: Annotated[int, "Peers to which an outbound connection is kept open"] = 32
REQUESTS_PER_SECOND: Annotated[int, "From one key, with a burst of twice as many"] = 1000
REQUEST_UNIT_BYTES: Annotated[int, "Each of these in a body counts as a further request"] = 4 * KIB
REQUEST_UNIT_VALUES: Annotated[int, "And so does each such number of JSON values"] = 50

PEERS: Annotated[int, "Known peers. When full, only a short-lived dead one makes room"] = 4096
SMALL_NETWORK: Annotated[int, "Live peers, beyond which digests and halves are too long to send"] = 256
GROUP: Annotated[int, "Peers that hold one another's summaries, at least; twice as many split in two"] = 128
NEIGHBOURS: Annotated[int, "Partners in push-sum; half as many need a third more steps"] = 16
RECORD_BYTES: Annotated[int, "One signed record; the summary of 100,000 files fits"] = 384 * KIB
RECORDS_PER_PEER: Annotated[int, "Records of one peer, and again its shared rules"] = 32
UNKNOWN_RECORDS: Annotated[
    int, "All relayed records of unknown sections, so that a digest stays a message"
] = 8192
ALL_RECORDS_BYTES: Annotated[int, "All records held, and again all shared rules"] = 64 * MIB
ASSURED_BYTES: Annotated[int, "One peer's records that are kept even when that is full"] = 16 * KIB
RATINGS_PER_PEER: Annotated[int, "Providers that one peer rates in public, newest first"] = 4096
FILE_VERDICTS_PER_PEER: Annotated[
    int, "Files that one peer rates in public: bad ones first, then the newest"
] = 256
RATED_PEERS: Annotated[int, "Known peers, beyond which an application can rate no further one"] = 16_384
RATINGS_AT_ONCE: Annotated[int, "In one request of an application"] = 1000
AGGREGATION_JUMP: Annotated[int, "How far ahead one peer's word may move the aggregation number"] = 1 << 20

ADDRESSES: Annotated[int, "That a peer publishes, and that are tried together"] = 5
RELAYS: Annotated[int, "With which a peer that cannot be dialled keeps a reservation"] = 2
RESERVATIONS: Annotated[int, "Peers for which one relay works"] = 64
RELAYED_STREAMS: Annotated[int, "Of one relay; at most an eighth of the descriptors"] = 512
STREAMS_PER_CALLER: Annotated[int, "Of those, for one key. Its idlest makes room"] = 32
GUEST_STREAMS: Annotated[int, "To one inviter, for callers that only hold a link"] = 4
GUEST_BYTES: Annotated[int, "Each way in such a stream"] = 32 * KIB
GUEST_SECONDS: Annotated[float, "That such a stream lasts"] = 30.0
DIAL_BACKS: Annotated[int, "Under way at one time, and one for each caller"] = 16
GRANTS: Annotated[int, "Members of a network that is joined by invitation, expelled ones included"] = 2048
CHAIN: Annotated[int, "Invitations from the founder to a member"] = 16
KEPT_GRANTS: Annotated[int, "Invitees that one expulsion keeps"] = 256
PEER_NAME_CHARS: Annotated[int, "The name that a peer gives itself"] = 32

NAME_CHARS: Annotated[int, "A file's name, a glob or a keyword"] = 255
QUERY_CHARS: Annotated[int, "A search"] = 512
EXTENSIONS: Annotated[int, "To which a search is narrowed"] = 16
OFFERS_PER_REPLY: Annotated[int, "Search results from one provider"] = 200
OFFERS_PER_SEARCH: Annotated[int, "Search results from all providers"] = 20_000
SEARCH_FANOUT: Annotated[int, "Providers asked at one time"] = 16
SEARCH_PEERS: Annotated[int, "Providers asked in one search"] = 256
FILE_BYTES: Annotated[int, "An offered file"] = 4 << 40
PATH_CHARS: Annotated[int, "A path, from its share's name on"] = 4096
LISTED_AT_ONCE: Annotated[int, "Entries in one page of a listing"] = 2000
LISTED_BYTES: Annotated[int, "The paths in one page of a listing, or in one reply to a search"] = 256 * KIB
FOLDER_FILES: Annotated[int, "Files in a folder that is fetched whole"] = 250_000
FOLDER_DEPTH: Annotated[int, "Levels of folders in it"] = 100
SMALL_FILE_BYTES: Annotated[int, "A file of a folder that is fetched together with others"] = MIB
BATCH_FILES: Annotated[int, "Such files that are fetched in one request"] = 256
BATCH_BYTES: Annotated[int, "Their bytes together"] = 4 * MIB
QUEUED_DOWNLOADS: Annotated[int, "Unfinished downloads; as many finished ones are remembered"] = 10_000
STALL_BYTES: Annotated[int, "A transfer that moves less in a `stall_timeout` lets another start"] = 64 * KIB

CLUSTERS: Annotated[int, "Clusters that one peer joins"] = 16
RULES_PER_AUTHOR: Annotated[int, "Plain hash rules that one author shares, newest first"] = 2000
BROAD_RULES_PER_AUTHOR: Annotated[int, "Other rules that one author shares, newest first"] = 50

FILES_PER_MESSAGE: Annotated[int, "Files registered with the mediator at once"] = 1000
FILES_PER_PEER: Annotated[int, "Files that the mediator lists for one peer"] = 500_000
OPEN_TRANSFERS: Annotated[int, "Brokered transfers of one requester without a verdict"] = 1000

API_BODY_BYTES: Annotated[int, "A request to the local API"] = 8 * MIB
EVENT_STREAMS: Annotated[int, "Open `/v1/events` streams"] = 64
