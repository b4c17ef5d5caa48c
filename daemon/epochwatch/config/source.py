"""Where a station's bytes come from."""

import base64
import glob
import os
import re
import ssl
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import unquote

from pydantic import BeforeValidator, Field, IPvAnyNetwork, PrivateAttr, SecretStr, ValidationInfo, model_validator

from epochwatch.config.address import EXAMPLES, Address, parse_address
from epochwatch.config.base import Duration, Name, RelativePath, Settings, folder_of
from epochwatch.config.stream import FormatSettings
from epochwatch.formats.picking import Picker

_LINK = {"retry", "timeout", "max_rate"}
_TLS = {"tls", "ca_file", "cert_file", "key_file"}
_LOGIN = {"username", "password"}
_OPTIONS = {
    "ntrip": _LINK | _TLS | _LOGIN | {"version", "gga", "gga_every"},
    "tcp": _LINK | _TLS,
    "tcp-listen": _LINK | _TLS | {"id", "allow"},
    "udp": _LINK | {"allow"},
    "mqtt": _TLS | _LOGIN | {"retry", "max_rate", "client_id", "stream"},
    "serial": _LINK | {"baud", "framing", "rtscts"},
    "gpsd": _LINK,
    "file": {"poll", "max_size"},
}
_PORTS = {"ntrip": (2101, 443), "mqtt": (1883, 8883), "gpsd": (2947, 2947)}  # plain, and with TLS
_ANY_DEVICE = re.compile(r"\+|(?:^|devices?/)#")  # in a topic
_BYTES = {"b": 1, "kb": 10**3, "mb": 10**6, "gb": 10**9}


def _size(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    found = re.fullmatch(r"\s*(\d{1,12}(?:\.\d+)?)\s*([kmg]?b)(?:/s)?\s*", value.lower())
    if not found:
        raise ValueError('write a number and a unit, such as "500kB", "2MB" or "4GB"')
    return round(float(found[1]) * _BYTES[found[2]])


Size = Annotated[int, BeforeValidator(_size), Field(gt=0)]
Networks = Annotated[tuple[IPvAnyNetwork, ...], BeforeValidator(lambda v: v.split(",") if isinstance(v, str) else v)]


class SourceSettings(Settings):
    """A URL alone, or a table with `url` and options. An option may also follow a `?` in any URL but a file's."""

    url: SecretStr
    username: str | None = None
    password: SecretStr | None = None
    tls: bool = False
    ca_file: RelativePath | None = None
    cert_file: RelativePath | None = None
    key_file: RelativePath | None = None
    retry: Duration | None = None  # the first wait before another attempt; None: 10 s for NTRIP, else 1 s
    timeout: Duration = 60.0  # without a valid frame, before the link is opened anew
    max_rate: Size = 1_000_000  # bytes a second, sustained
    version: int = Field(2, ge=1, le=2)
    gga: bool = True
    gga_every: Duration = Field(10.0, ge=1)
    id: Name | None = None
    allow: Networks = ()
    client_id: Name | None = None
    stream: bool = False  # MQTT messages are pieces of one byte stream
    baud: int = Field(115200, ge=50, le=12_000_000)
    framing: str = Field("8N1", pattern=r"^[78][NEO][12]$")
    rtscts: bool = False
    poll: Duration = 1.0
    max_size: Size = 4 * 10**9  # of one file, unpacked

    _folder: Path = PrivateAttr(Path())
    _reader: tuple[str | None, bool] = PrivateAttr((None, False))  # its station, and whether others' data comes too

    @model_validator(mode="before")
    @classmethod
    def _from_url(cls, value: Any) -> Any:
        table = {"url": value} if isinstance(value, str) else value
        if not isinstance(table, dict) or not isinstance(table.get("url"), str):
            return table
        options = parse_address(table["url"]).options
        if twice := sorted(key for key in options if key in table and str(table[key]).lower() != options[key].lower()):
            raise ValueError(f"`{twice[0]}` is given both in the URL and beside it")
        seconds = {
            key for key in ("retry", "timeout", "gga_every") if re.fullmatch(r"\d+(\.\d+)?", options.get(key, ""))
        }
        return options | {key: float(options[key]) for key in seconds} | table

    @model_validator(mode="after")
    def _complete(self, info: ValidationInfo) -> Self:
        if info.context:
            self._folder = folder_of(info)
        if unused := sorted(self.model_fields_set - _OPTIONS[self.scheme] - {"url"}):
            known = ", ".join(sorted(_OPTIONS[self.scheme]))
            raise ValueError(f"`{unused[0]}` does not apply to a {self.scheme} source, whose options are {known}")
        if self.scheme not in ("file", "serial"):
            self._check_place()
            self._check_tls()
        return self

    def _check_place(self) -> None:
        scheme, path, example = self.scheme, self.path, EXAMPLES[self.scheme]
        if not self.host and scheme not in ("tcp-listen", "udp", "gpsd"):
            raise ValueError(f"the host is missing; write {example}")
        if not self.port:
            raise ValueError(f"the port is missing; write {example}")
        if self.login and scheme not in ("ntrip", "mqtt"):
            raise ValueError(f"a {scheme} source has no login; write {example}")
        if scheme == "ntrip" and not re.fullmatch(r"\S{1,100}", path):
            raise ValueError(f"a mountpoint is needed, without spaces; write {example} (`mountpoints` lists them)")
        if scheme == "mqtt" and not (path and re.fullmatch(r"((\+|[^/+#]*)/)*(\+|#|[^/+#]*)", path)):
            raise ValueError(f"a topic is needed, where + is a whole level and # the last one; write {example}")
        if path and scheme in ("tcp", "tcp-listen", "udp"):
            raise ValueError(f"a {scheme} source has nothing after its port; write {example}")
        if self.id and not re.fullmatch(r"[ -#%-z]+", self.id):
            raise ValueError("an `id` is plain ASCII text without $, braces, | or ~")

    def _check_tls(self) -> None:
        files = {"ca_file": self.ca_file, "cert_file": self.cert_file, "key_file": self.key_file}
        for key, path in files.items():
            if path and not self.tls:
                raise ValueError(f"`{key}` needs `tls = true`")
            if path and not path.is_file():
                raise ValueError(f"`{key}`: there is no file {path}")
        if not self.cert_file and (self.key_file or (self.tls and self.scheme == "tcp-listen")):
            raise ValueError("`cert_file` is missing")
        if any(files.values()):
            try:
                self.tls_context()
            except OSError as error:
                raise ValueError(f"the TLS files are not readable, unencrypted PEM: {error.strerror}") from None

    def tls_context(self) -> ssl.SSLContext:
        """Verifies the peer against `ca_file`, or a server against the system's authorities."""
        listening = self.scheme == "tcp-listen"
        purpose = ssl.Purpose.CLIENT_AUTH if listening else ssl.Purpose.SERVER_AUTH
        context = ssl.create_default_context(purpose, cafile=self.ca_file)
        if self.ca_file:
            context.verify_mode = ssl.CERT_REQUIRED
        if self.cert_file:
            # Without a password, OpenSSL would ask the terminal for one.
            context.load_cert_chain(self.cert_file, self.key_file, password="")
        return context

    @cached_property
    def _address(self) -> Address:
        return parse_address(self.url.get_secret_value())

    @property
    def scheme(self) -> str:
        """ntrip, tcp, tcp-listen, udp, mqtt, serial, gpsd or file."""
        return self._address.scheme

    @property
    def host(self) -> str:
        """Empty for a listener on every interface."""
        return self._address.host or ("localhost" if self.scheme == "gpsd" else "")

    @property
    def port(self) -> int:
        return self._address.port or _PORTS.get(self.scheme, (0, 0))[self.tls]

    @property
    def endpoint(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def path(self) -> str:
        """The mountpoint, topic, device or file pattern."""
        return self._address.path

    @property
    def login(self) -> tuple[str, str] | None:
        username = self.username or self._address.username or ""
        password = self.password.get_secret_value() if self.password else unquote(self._address.password or "")
        return (username, password) if username or password else None

    @property
    def basic_credentials(self) -> str | None:
        """The login as HTTP sends it."""
        return base64.b64encode(":".join(self.login).encode()).decode() if self.login else None

    @property
    def label(self) -> str:
        """The URL without its login and options, for logs and pages."""
        if self.scheme == "file":
            return f"file:{self.path}"
        if self.scheme == "serial":
            return f"serial://{self.path}"
        scheme = "mqtts" if self.scheme == "mqtt" and self.tls else self.scheme
        return f"{scheme}://{self.endpoint}" + (f"/{self.path}" if self.path else "")

    @property
    def secrets(self) -> tuple[str, ...]:
        """Each spelling of the password, for a log filter."""
        if not self.login or not self.login[1]:
            return ()
        return tuple(sorted({text for text in (self.login[1], self._address.password, self.basic_credentials) if text}))

    def picker(self, form: FormatSettings) -> Picker:
        """What takes its station's part of the data."""
        name, shared = self._reader
        wildcard = name is not None and self.scheme == "mqtt" and bool(_ANY_DEVICE.search(self.path))
        return Picker(name, form.station, shared=shared, wildcard=wildcard)

    @property
    def writable(self) -> bool:
        """Whether corrections can be sent down this link."""
        return self.scheme in ("tcp", "tcp-listen", "serial")

    @property
    def pattern(self) -> Path:
        """A file source's path or glob, from the folder of the settings file."""
        return self._folder / os.path.expanduser(self.path)

    def paths(self) -> list[Path]:
        """The files that a file source matches now, oldest first as far as their names tell."""
        if self.scheme != "file":
            return []
        if os.path.isfile(self.pattern):
            return [self.pattern]
        if os.path.isdir(self.pattern):
            folder, pattern = self.pattern, "*"
        else:
            folder, pattern = self._folder, os.path.expanduser(self.path)
        found = (os.path.join(folder, name) for name in glob.iglob(pattern, root_dir=folder, recursive=True))
        return [Path(name) for name in sorted(filter(os.path.isfile, found), key=_age_order)]


def _age_order(name: str) -> tuple[list[str | int], int, str]:
    """Numbers in a name count as numbers, and a rotated p1.pos.2 comes before p1.pos.1 and p1.pos."""
    name = name.removesuffix(".gz")
    rotated = re.fullmatch(r"(.*\.[a-z]\w*)\.([1-9][0-9]?)", name)
    parts = re.split(r"([0-9]{1,30})", rotated[1] if rotated else name)
    return [int(part) if odd % 2 else part for odd, part in enumerate(parts)], -int(rotated[2]) if rotated else 0, name


def name_readers(readers: Iterable[tuple[str, SourceSettings, FormatSettings]]) -> None:
    """Tells the sources of a site whose they are, and which of them carry other stations' data too.

    Those who read other columns of one table, or other keys of one device, do not compete for its rows.
    """
    groups = defaultdict(list)
    for name, source, form in readers:
        groups[source.label, source.id, form.reading_key].append((name, source))
    for group in groups.values():
        for name, source in group:
            source._reader = name, len(group) > 1


def check_sharing(sources: Iterable[tuple[str, SourceSettings]]) -> None:
    """Refuses stations, given with their names, that would compete for a port or a device."""
    users: dict[tuple[str, object], dict[str | None, tuple[str, SourceSettings]]] = {}
    for name, source in sources:
        if source.scheme not in ("tcp-listen", "udp", "serial"):
            continue
        others = users.setdefault((source.scheme, source.path or source.endpoint), {})
        if others:
            other, first = others.get(source.id) or next(iter(others.values()))
            if source.id is None or first.id in (None, source.id):
                cure = "give each its own `id` or port" if source.scheme == "tcp-listen" else "each needs its own"
                raise ValueError(f"stations {other!r} and {name!r} both use {source.label}; {cure}")
            if any(getattr(source, key) != getattr(first, key) for key in _TLS):
                raise ValueError(f"stations {other!r} and {name!r} share {source.label} but not their TLS settings")
        others[source.id] = (name, source)
