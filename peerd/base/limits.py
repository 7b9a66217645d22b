"""Every bound on what others can make a peer hold or do. docs/limits.md is generated from here."""

from typing import Annotated

KIB, MIB = 1 << 10, 1 << 20

MESSAGE_BYTES: Annotated[
    int, "One request or reply between peers. A digest of the largest network fits twice"
] = 2 * MIB
MESSAGE_VALUES: Annotated[int, "JSON values in one message. Each can take a kilobyte once parsed"] = 50_000
SMALL_BODY_BYTES: Annotated[int, "A request body that is read even when `BUFFERED_BYTES` is used up"] = (
    32 * KIB
)
BUFFERED_BYTES: Annotated[int, "All larger request bodies that are being read at one time"] = 16 * MIB
UNREAD_BYTES: Annotated[int, "All replies that wait to be read. Beyond it, the slowest reader is cut off"] = (
    32 * MIB
)
HEADER_SECONDS: Annotated[float, "Time for the TLS handshake, and again for the first request's headers"] = (
    10.0
)
BODY_SECONDS: Annotated[float, "Time for a request's whole body to arrive"] = 15.0
UNREAD_SECONDS: Annotated[float, "Time for a receiver to read the next part of a file"] = 3600.0
IDLE_SECONDS: Annotated[float, "Time that an inbound connection may idle between requests"] = 150.0
CONNECTIONS: Annotated[
    int, "Inbound connections, up to half of the file descriptors. The idlest is closed first"
] = 512
HANDSHAKES: Annotated[int, "Unfinished TLS handshakes. Beyond it, the oldest is dropped"] = 64
CONNECTIONS_PER_PEER: Annotated[
    int, "Inbound connections from one peer. A busy downloader uses about ten"
] = 32
KEPT_CONNECTIONS: Annotated[int, "Peers to which an outbound connection is kept open"] = 32
REQUESTS_PER_SECOND: Annotated[int, "Requests from one peer, with a burst of twice as many"] = 1000
REQUEST_UNIT_BYTES: Annotated[int, "Bytes of a body that count as one further request"] = 4 * KIB
REQUEST_UNIT_VALUES: Annotated[int, "JSON values of a body that count as one further request"] = 50

PEERS: Annotated[int, "Known peers. A newcomer can replace only a dead peer that was short-lived"] = 4096
SMALL_NETWORK: Annotated[int, "Live peers at which whole digests and halves get too long to send"] = 256
GROUP: Annotated[int, "Peers in a group that holds its members' summaries. At twice as many it splits"] = 128
NEIGHBOURS: Annotated[int, "A peer's partners in push-sum. Half as many need a third more steps"] = 16
RECORD_BYTES: Annotated[int, "One signed record; the summary of 100,000 files fits"] = 384 * KIB
RECORDS_PER_PEER: Annotated[
    int, "Records of one peer. Its records of shared rules are counted separately"
] = 32
UNKNOWN_RECORDS: Annotated[
    int, "Records of unknown sections that are passed on, so that a digest fits a message"
] = 8192
ALL_RECORDS_BYTES: Annotated[int, "All stored records. Shared rules have a separate budget of this size"] = (
    64 * MIB
)
ASSURED_BYTES: Annotated[int, "Records of one peer that are kept even beyond `ALL_RECORDS_BYTES`"] = 16 * KIB
RATINGS_PER_PEER: Annotated[int, "Providers that one peer rates in public, newest first"] = 4096
FILE_VERDICTS_PER_PEER: Annotated[
    int, "Files that one peer rates in public: bad ones first, then the newest"
] = 256
RATED_PEERS: Annotated[int, "Known peers, beyond which an application can rate no new peer"] = 16_384
RATINGS_AT_ONCE: Annotated[int, "Ratings, or ids to be scored, in one request to the API"] = 1000
AGGREGATION_JUMP: Annotated[int, "How far ahead one peer's word may move the aggregation number"] = 1 << 20

ADDRESSES: Annotated[int, "Addresses that a peer publishes. A caller tries them all at once"] = 5
RELAYS: Annotated[int, "Relays at which a peer that cannot be dialled keeps a reservation"] = 2
RESERVATIONS: Annotated[int, "Peers for which one relay works"] = 64
RELAYED_STREAMS: Annotated[int, "Streams through one relay, up to an eighth of the file descriptors"] = 512
STREAMS_PER_CALLER: Annotated[int, "Relayed streams of one caller. Beyond it, its idlest is ended"] = 32
GUEST_STREAMS: Annotated[int, "Relayed streams to one inviter from guests, who hold only an invitation"] = 4
GUEST_BYTES: Annotated[int, "Bytes in each direction of a guest's stream"] = 32 * KIB
GUEST_SECONDS: Annotated[float, "Time that a guest's stream may last"] = 30.0
DIAL_BACKS: Annotated[int, "Dial-backs under way at one time, at most one for each caller"] = 16
LAN_ANNOUNCEMENTS: Annotated[int, "Announcements on the LAN that are looked at, the newest"] = 256
GRANTS: Annotated[int, "Members of a network that is joined by invitation, expelled ones included"] = 2048
CHAIN: Annotated[int, "Invitations in the chain from the founder to a member"] = 16
KEPT_GRANTS: Annotated[int, "Invitees that one expulsion keeps"] = 256
APPOINTMENTS: Annotated[int, "Admins of a network, removed ones included"] = 256
HAND_OVERS: Annotated[int, "Times that the founder's role is handed over"] = 64
LAPSED: Annotated[int, "Entries of the roll that have become void, and are kept in case they count again"] = (
    1024
)
PEER_NAME_CHARS: Annotated[int, "The name that a peer gives itself"] = 32

NAME_CHARS: Annotated[int, "A file's name, a glob or a keyword"] = 255
QUERY_CHARS: Annotated[int, "The text of a search"] = 512
EXTENSIONS: Annotated[int, "File extensions to which a search is narrowed"] = 16
OFFERS_PER_REPLY: Annotated[int, "Search results from one provider"] = 200
OFFERS_PER_SEARCH: Annotated[int, "Search results from all providers"] = 20_000
SEARCH_FANOUT: Annotated[int, "Providers asked at one time"] = 16
SEARCH_PEERS: Annotated[int, "Providers asked in one search"] = 256
FILE_BYTES: Annotated[int, "An offered file"] = 4 << 40
PATH_CHARS: Annotated[int, "A shared path, beginning with its share's name"] = 4096
LISTED_AT_ONCE: Annotated[int, "Entries in one page of a listing"] = 2000
LISTED_BYTES: Annotated[int, "The paths in one page of a listing, or in one reply to a search"] = 256 * KIB
FOLDER_FILES: Annotated[int, "Files in a folder that is fetched whole"] = 250_000
FOLDER_DEPTH: Annotated[int, "Levels of subfolders in a folder that is fetched whole"] = 100
ONLY_GLOBS: Annotated[int, "Globs of `--only`, each of which is tried on every file of a folder"] = 1000
CHOSEN_PATHS: Annotated[int, "Files and subfolders that are chosen from a folder by their paths"] = 10_000
FOLLOWS: Annotated[int, "Folders that one peer follows"] = 256
FOLLOWED: Annotated[int, "Follows whose peers a provider calls at a change. Any others ask once an hour"] = (
    4096
)
SMALL_FILE_BYTES: Annotated[int, "The largest file of a folder that is fetched in a batch"] = MIB
BATCH_FILES: Annotated[int, "Files in one batch"] = 256
BATCH_BYTES: Annotated[int, "All the files of one batch together"] = 4 * MIB
QUEUED_DOWNLOADS: Annotated[int, "Unfinished downloads; as many finished ones are remembered"] = 10_000
PAST_UPLOADS: Annotated[int, "Files in the history of uploads. The oldest is forgotten first"] = 10_000
STALL_BYTES: Annotated[int, "A transfer that moves less in a `stall_timeout` lets another start"] = 64 * KIB

CLUSTERS: Annotated[int, "Clusters that one peer joins"] = 16
RULES_PER_AUTHOR: Annotated[int, "Plain hash rules that one author shares, newest first"] = 2000
BROAD_RULES_PER_AUTHOR: Annotated[int, "Other rules that one author shares, newest first"] = 50

FILES_PER_MESSAGE: Annotated[int, "Files registered with the mediator at once"] = 1000
FILES_PER_PEER: Annotated[int, "Files that the mediator lists for one peer"] = 500_000
OPEN_TRANSFERS: Annotated[int, "Brokered transfers of one requester without a verdict"] = 1000

GRAPHS: Annotated[int, "Graphs in one home. Each that is in use takes three file descriptors"] = 128
GRAPH_RATINGS: Annotated[int, "Ratings in one graph"] = 100_000_000
GRAPH_IDS: Annotated[int, "Ids in one graph"] = 20_000_000
PRETRUSTED_IDS: Annotated[int, "Pre-trusted ids of one graph"] = 10_000
ID_CHARS: Annotated[int, "An id in a graph, or the key of a rating there"] = 256
AHEAD_SECONDS: Annotated[float, "How far a rating's time may be ahead of the clock"] = 86_400.0

API_BODY_BYTES: Annotated[int, "A request to the local API"] = 8 * MIB
API_KEYS: Annotated[int, "Keys to the local API"] = 1000
EVENT_STREAMS: Annotated[int, "Open `/v1/events` streams"] = 64
