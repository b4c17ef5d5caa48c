"""Where results and alerts are sent."""

import re
import ssl
from base64 import b64encode
from typing import Annotated, Any, Literal, Self
from urllib.parse import SplitResult, unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, SecretStr, field_validator, model_validator

from epochwatch.config.base import Duration, Name, RelativePath, Settings
from epochwatch.monitor.model import Kind, Level
from epochwatch.plain import printable

_SECRET_OPTION = re.compile(r"[?&][^=&]*(?:pass|token|key|secret|auth|sig)[^=&]*=([^&#]+)", re.IGNORECASE)


def _url(*schemes: str) -> AfterValidator:
    def check(value: SecretStr) -> SecretStr:
        text = value.get_secret_value().strip()
        try:
            parts = urlsplit(text)
            usable = parts.scheme in schemes and (parts.hostname or "").encode("idna") and parts.port != 0
        except ValueError:
            usable = False
        if not usable or " " in text or printable(text) != text or parts.fragment:
            forms = " or ".join(f"{scheme}://host:port" for scheme in schemes)
            raise ValueError(f"write {forms}; inside a password, write / ? # and space as %2F %3F %23 %20")
        return SecretStr(text)

    return AfterValidator(check)


def _token(value: SecretStr) -> SecretStr:
    text = value.get_secret_value().strip()
    if not (text and text.isascii() and text.isprintable()):
        raise ValueError("a token is one line of ASCII text, and not empty")
    return SecretStr(text)


def listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _never(value: Any) -> Any:
    return "never" if value is False else value


def url_secrets(url: SecretStr) -> list[str]:
    """What could give away a URL that is itself the key: all of it, its password and any part as long as a token."""
    text = url.get_secret_value()
    parts = [part for part in re.split(r"[/?&=@]", text) if len(part) >= 16 and "." not in part.strip(".")[-5:]]
    found = [text, *parts, *re.findall(r"://[^/:@]*:([^/]+)@", text), *_SECRET_OPTION.findall(text)]
    return [*found, *map(unquote, found)]


class ServerSettings(Settings):
    """A server's address, login and certificates."""

    url: SecretStr
    user: str | None = None
    password: SecretStr | None = None
    ca_file: RelativePath | None = None
    timeout: Duration = 15.0

    @property
    def parts(self) -> SplitResult:
        return urlsplit(self.url.get_secret_value())

    @property
    def address(self) -> str:
        """The URL without its login."""
        parts = self.parts
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}"

    @property
    def login(self) -> tuple[str, str] | None:
        user = self.user or unquote(self.parts.username or "")
        password = self.password.get_secret_value() if self.password else unquote(self.parts.password or "")
        return (user, password) if user or password else None

    @property
    def basic(self) -> str | None:
        """The login as HTTP's basic scheme carries it."""
        return b64encode(":".join(self.login).encode()).decode() if self.login else None

    @property
    def secrets(self) -> list[str]:
        return [self.login[1], self.parts.password or "", self.basic or ""] if self.login else []

    def tls(self) -> ssl.SSLContext:
        return ssl.create_default_context(cafile=self.ca_file)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.parts.query:
            raise ValueError("`url` ends before the `?`; give its options as settings")
        if self.login and not self.login[0]:
            raise ValueError("a password needs a `user`")
        if self.parts.scheme in ("https", "mqtts", "wss"):
            try:
                self.tls()
            except OSError as error:
                raise ValueError(f"a certificate or key file cannot be used: {error.strerror}") from None
        elif self.ca_file:
            raise ValueError("`ca_file` needs an encrypted `url`: https, mqtts or wss")
        return self


class InfluxSettings(ServerSettings):
    url: Annotated[SecretStr, _url("http", "https")]
    database: Name | None = None
    retention_policy: Name | None = None
    bucket: Name | None = None
    org: Name | None = None
    token: Annotated[SecretStr, AfterValidator(_token)] | None = None

    @property
    def version_1(self) -> bool:
        # InfluxDB 3 calls its buckets databases, and is told from 1.x by its token.
        return self.bucket is None and self.token is None

    @property
    def secrets(self) -> list[str]:
        return [*super().secrets, self.token.get_secret_value() if self.token else ""]

    @model_validator(mode="after")
    def _one_version(self) -> Self:
        if (self.database is None) == (self.bucket is None):
            raise ValueError("give either `database` (InfluxDB 1.x) or `bucket`, `org` and `token` (2, 3 and Cloud)")
        if self.version_1 and self.org:
            raise ValueError("`org` goes with `bucket` and `token`; InfluxDB 1.x has none")
        if not self.version_1 and (self.login or self.retention_policy):
            raise ValueError(
                "`user`, `password` and `retention_policy` are for InfluxDB 1.x, not for a bucket or token"
            )
        return self


class MqttSettings(ServerSettings):
    url: Annotated[SecretStr, _url("mqtt", "mqtts", "ws", "wss")]
    prefix: Name = "epochwatch"
    protocol: Annotated[Literal["auto", "5", "3.1.1"], BeforeValidator(str)] = "auto"
    heartbeat: Duration = 30.0
    cert_file: RelativePath | None = None
    key_file: RelativePath | None = None

    def tls(self) -> ssl.SSLContext:
        context = super().tls()
        if self.cert_file:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(self.cert_file, self.key_file, password="")
        return context

    @field_validator("prefix")
    @classmethod
    def _topic(cls, value: str) -> str:
        if "+" in value or "#" in value or value.startswith("$") or not value.isprintable() or not value.strip("/"):
            raise ValueError("a prefix is a topic: it holds no + or #, and does not start with $")
        return value.rstrip("/")

    @model_validator(mode="after")
    def _fits_scheme(self) -> Self:
        if self.parts.scheme.startswith("mqtt") and self.parts.path.strip("/"):
            raise ValueError("`url` names only the broker; give the topic as `prefix`")
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs a `cert_file`")
        if self.cert_file and self.parts.scheme not in ("mqtts", "wss"):
            raise ValueError("`cert_file` needs an encrypted `url`: mqtts or wss")
        return self


class NotifySettings(Settings):
    """A route: who is told of which alerts, and when."""

    url: SecretStr
    name: Name | None = None
    sites: Annotated[tuple[Name, ...], BeforeValidator(listed)] = ()  # none: all
    kinds: Annotated[tuple[Kind, ...], BeforeValidator(listed)] = ()  # none: all
    level: Level = Level.NOTICE
    escalate_after: Duration | None = None
    remind: Annotated[Duration | Literal["never"] | None, BeforeValidator(_never)] = None  # None: by the level
    group: Duration = 2.0
    chart: bool | None = None  # None: where the service carries files, but not to a webhook
    records: bool = True  # to a webhook, beside the text

    @field_validator("url")
    @classmethod
    def _known_to_apprise(cls, value: SecretStr) -> SecretStr:
        from epochwatch.outputs.notifications.recipients import recipients

        text = value.get_secret_value().strip()
        recipients(text)
        return SecretStr(text)

    @field_validator("remind", mode="wrap")
    @classmethod
    def _one_error(cls, value: Any, handler: Any) -> Any:
        try:
            return handler(value)
        except ValueError:
            raise ValueError('write a duration such as "30m", or "never"') from None

    @property
    def secrets(self) -> list[str]:
        return url_secrets(self.url)


class HeartbeatSettings(Settings):
    url: Annotated[SecretStr, _url("http", "https")]
    every: Duration = 60.0

    @property
    def secrets(self) -> list[str]:
        return url_secrets(self.url)


class OutputSettings(Settings):
    """The top-level tables `[influxdb]`, `[mqtt]`, `[[notify]]` and `[heartbeat]`, and the daemon's name in them."""

    name: Name | None = None
    influxdb: InfluxSettings | None = None
    mqtt: MqttSettings | None = None
    notify: tuple[NotifySettings, ...] = ()
    heartbeat: HeartbeatSettings | None = None

    @property
    def secrets(self) -> list[str]:
        """The strings that no log may show, longest first."""
        tables = (self.influxdb, self.mqtt, self.heartbeat, *self.notify)
        return sorted({text for table in tables if table for text in table.secrets if text}, key=len, reverse=True)

    @model_validator(mode="after")
    def _routes_agree(self) -> Self:
        # The sites belong to the whole file, into which these tables are mixed.
        sites = [site.name for site in getattr(self, "site", ())]
        for number, route in enumerate(self.notify, 1):
            if route.name and any(route.name == earlier.name for earlier in self.notify[: number - 1]):
                raise ValueError(f"more than one [[notify]] is named {route.name!r}")
            if sites and (unknown := [name for name in route.sites if name not in sites]):
                raise ValueError(f"[[notify]] number {number}: `sites` names {unknown[0]!r}, which is not a site")
        return self
