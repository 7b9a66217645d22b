"""Each field is a flag, a PEERD_* variable and a key in the TOML file."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo

from peerd.base import limits
from peerd.base.address import Address, MediatorAddress
from peerd.base.program.settings import Cumulative, DaemonSettings, HostPort, LocalPath, Opposite, WholeId
from peerd.base.rates import parse_rate
from peerd.base.text import parse_size
from peerd.filters.roles import cluster_name
from peerd.network.invited.link import LinkSetting
from peerd.network.names import checked_name
from peerd.share.exclusions import checked_pattern
from peerd.share.rule import Reshare
from peerd.trust.pushsum.machine import Parameters
from peerd.trust.scheme import SchemeSettings
from peerd.trust.schemes import DEFAULT, SCHEMES, known_scheme
from peerd.trust.solver import DAMPING


def _rate(value: object, info: ValidationInfo) -> int:
    rate, doubt = parse_rate(str(value))
    if doubt and info.context is not None:
        info.context.append(f"{info.field_name}: {doubt}")
    return rate


def _address_or_off(value: object) -> Address | None:
    return None if str(value).strip().lower() == "off" else Address.parse(str(value))


Rate = Annotated[int, BeforeValidator(_rate)]
Size = Annotated[int, BeforeValidator(lambda value: parse_size(str(value)))]


class Settings(DaemonSettings, SchemeSettings):
    share: list[LocalPath] = Field([], description="A folder to share. Hidden files and links are left out.")
    exclude: Annotated[list[Annotated[str, AfterValidator(checked_pattern)]], Cumulative()] = Field(
        [],
        title="GLOB",
        description=(
            "A path or a gitignore pattern for what not to share. The home remembers it. "
            "`!GLOB` makes an exception, for this start only."
        ),
    )
    show_folders: Annotated[bool | None, Opposite("hide_folders")] = Field(
        None,
        description=(
            "Whether other peers see the names of shared folders. A new home shows them. "
            "The home remembers it."
        ),
    )
    join: list[HostPort] = Field([], description="Any peer of the network to join.")
    invite: LinkSetting | None = Field(
        None, title="LINK", description="Join by a link from `peerd invite`. Only the first start needs it."
    )
    name: Annotated[str, AfterValidator(checked_name)] | None = Field(
        None, description="What other peers show beside this one's id. The home remembers it."
    )
    relay: Literal["auto", "on", "off"] = Field(
        "auto",
        description=(
            "Whether to carry traffic for members that cannot be dialled. `auto` is on in a closed network. "
            "The home remembers it."
        ),
    )
    listen: Annotated[Address | None, PlainValidator(_address_or_off)] = Field(
        Address("0.0.0.0", 7400),
        description="Where other peers connect. `off` runs the API alone, in no network.",
    )
    api: HostPort = Field(
        Address("127.0.0.1", 7401), description="Where the REST API and the web page are served."
    )
    advertise: HostPort | None = Field(
        None, description="The address that others should dial, if not the one we listen on."
    )
    port_mapping: Literal["auto", "off"] = Field(
        "auto",
        description=(
            "Whether to have the router forward the peer port, by UPnP. "
            "`auto` is on in a closed network that listens beyond loopback."
        ),
    )
    lan_discovery: Literal["auto", "off"] = Field(
        "auto",
        description=(
            "Whether to find members on the LAN by mDNS. "
            "`auto` is on in a closed network that listens beyond loopback."
        ),
    )
    downloads: LocalPath | None = Field(
        None, description="Where downloads go; `downloads` in the home by default."
    )
    scanner: str | None = Field(
        None,
        title="COMMAND",
        description=(
            "Run on each download, with its path added. Exit 0 is good, 1 is bad. "
            "`clamd`, `clamd:SOCKET` or `clamd:HOST:PORT` talks to ClamAV's daemon instead."
        ),
    )
    scheme: Annotated[str, AfterValidator(known_scheme)] = Field(
        DEFAULT, description=f"How providers are picked: {', '.join(SCHEMES)}, or your own MODULE:CLASS."
    )
    preset: Literal["wan", "lan"] = Field(
        "wan", description="Timers. `lan` spreads news sooner and sends more."
    )
    mediator: (
        Annotated[MediatorAddress, PlainValidator(lambda value: MediatorAddress.parse(str(value)))] | None
    ) = Field(
        None,
        title="[ID@]HOST:PORT",
        description="A mediation server. Without an id, its key is pinned at first contact.",
    )
    cluster: list[Annotated[str, AfterValidator(cluster_name)]] = Field(
        [], max_length=limits.CLUSTERS, description="A cluster to share filter rules with."
    )

    reshare: Reshare = Field(
        "vouched",
        description=(
            "Which downloads are shared onward. `vouched`: those that the scanner or you called good. "
            "The home remembers it."
        ),
    )
    publish_hashes: Literal["auto", "checked", "never"] = Field(
        "auto",
        description=(
            "Whether others are told which files you or the scanner found good or bad. "
            "`auto` is `never` under `--reshare never`, and else `checked`. The home remembers it."
        ),
    )
    scanner_timeout: float = Field(
        600, gt=0, description="Seconds after which a scan is given up, with no verdict."
    )
    scanner_max_size: Size = Field(
        0,
        title="SIZE",
        description="A larger file is not scanned, and gets no verdict; 0 leaves it to the scanner.",
    )
    parallel_scans: int = Field(
        1, ge=1, description="Scans that run at one time. Each `clamscan` holds over a gigabyte of memory."
    )
    parallel_downloads: int = Field(8, ge=1, description="Downloads that run at one time.")
    providers_per_download: int = Field(
        4, ge=1, le=32, description="Providers that one download uses at one time."
    )
    upload_slots: int = Field(
        8,
        ge=1,
        description=(
            "Pieces being sent at one time, in turns among the peers. Each holds 1 to 8 MiB of memory."
        ),
    )
    upload_limit: Rate = Field(
        0, title="RATE", description="For all uploads, such as 2MB/s or 10Mbit; 0 is no limit."
    )
    relay_limit: Rate = Field(
        0,
        title="RATE",
        description="For all that is relayed, within `--upload-limit`; 0 is no further limit.",
    )
    download_limit: Rate = Field(0, title="RATE", description="For all downloads; 0 is no limit.")
    stall_timeout: float = Field(
        30, gt=0, description="Seconds of silence after which a provider that answers no call is gone."
    )

    damping: float = Field(
        DAMPING, ge=0, le=1, description="The weight of pre-trust. The same for the whole network."
    )
    pretrust: list[WholeId] = Field(
        [],
        title="ID",
        description="A pre-trusted peer; by default all are alike. The same for the whole network.",
    )
    epsilon: float = Field(
        Parameters.epsilon,
        gt=0,
        lt=0.1,
        description="A cycle ends within this L1 error. Lower takes more steps.",
    )
    delta: float = Field(
        Parameters.delta,
        gt=0,
        lt=1,
        description="An aggregation ends when trust moves less. Lower takes more cycles.",
    )
    audit_tolerance: float = Field(
        0.02, gt=0, description="The L1 distance from the exact solution that still counts as verified."
    )

    @property
    def publishes_hashes(self) -> bool:
        return self.reshare != "never" if self.publish_hashes == "auto" else self.publish_hashes == "checked"
