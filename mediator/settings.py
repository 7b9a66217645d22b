"""Each field is a flag, a PEERD_* variable and a key in the TOML file."""

from typing import Literal

from pydantic import Field

from peerd.base.address import Address
from peerd.base.program.settings import DaemonSettings, HostPort, LocalPath, WholeId
from peerd.network.invited.link import LinkSetting


class MediatorSettings(DaemonSettings):
    listen: HostPort = Field(Address("0.0.0.0", 7410), description="Where peers connect.")
    api: HostPort = Field(Address("127.0.0.1", 7411), description="Where the REST API is served.")
    invite: LinkSetting | None = Field(
        None, title="LINK", description="Join by a link from `peerd invite`. Only the first start needs it."
    )
    database: str | None = Field(
        None,
        title="URL",
        description="`postgresql://USER:PASSWORD@HOST/NAME`; SQLite in the home by default.",
    )
    key: LocalPath | None = Field(
        None, description="The Ed25519 key in PEM, which replicas share; key.pem in the home by default."
    )
    rules: Literal["fair", "paper"] = Field("fair", description="How verdicts change trust.")
    pretrust: list[WholeId] = Field(
        [],
        title="ID",
        description="An anchor. Raters then weigh only as far as they bear it out, however many they are.",
    )
    gate_cap: float | None = Field(
        None,
        ge=-1,
        le=1,
        description="The most trust that a provider may demand; 0 under `fair`, 1 under `paper`.",
    )
    grace: float = Field(900, ge=0, description="Seconds that a finished transfer may wait for its verdict.")
