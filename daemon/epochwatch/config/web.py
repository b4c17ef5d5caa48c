"""The built-in page: where it listens, how it is reached, and its logins."""

import ipaddress
import re
import ssl
from collections.abc import Collection
from typing import Any, Self
from urllib.parse import urlsplit

from pydantic import field_validator, model_validator

from epochwatch.config.accounts import AccountSettings, LoginName, Password
from epochwatch.config.base import RelativePath, Settings

DEFAULT_PORT = 8750

_LISTEN = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*)):([0-9]{1,5})", re.ASCII)


def is_loopback(host: str) -> bool:
    """Whether a name or address can only mean this machine. No name is looked up."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _split(listen: str) -> tuple[str, int]:
    found = _LISTEN.fullmatch(listen)
    if not found or int(found[3]) > 65535:
        raise ValueError(f'write an address and a port, such as "127.0.0.1:{DEFAULT_PORT}" or "[::1]:{DEFAULT_PORT}"')
    host = found[1] or found[2] or "0.0.0.0"
    try:
        if found[1] or re.fullmatch(r"[0-9.]+", host):
            ipaddress.ip_address(host)
        host.encode("idna")
    except ValueError:
        raise ValueError("the part before the port is no valid name or address") from None
    return host, int(found[3])


class WebSettings(Settings):
    enabled: bool = True
    listen: str = f"127.0.0.1:{DEFAULT_PORT}"  # port 0 takes any free one
    url: str | None = None  # as people reach the page, for links in messages
    user: LoginName | None = None
    password: Password | None = None
    account: tuple[AccountSettings, ...] = ()
    cert_file: RelativePath | None = None
    key_file: RelativePath | None = None

    @field_validator("listen", mode="before")
    @classmethod
    def _readable(cls, value: Any) -> str:
        text = f"127.0.0.1:{value}" if type(value) is int else str(value).strip()
        _split(text)
        return text

    @field_validator("url")
    @classmethod
    def _linkable(cls, value: str) -> str:
        try:
            parts = urlsplit(value)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or not value.isprintable() or re.search(r"[\s@?#<>]", value):
            raise ValueError('write the address that people open, with no login, such as "https://slope.example.org"')
        return value.rstrip("/") + "/"

    @model_validator(mode="after")
    def _guarded(self) -> Self:
        if (self.user is None) != (self.password is None):
            raise ValueError("a login is a `user` and a `password`; one of them is missing")
        names = [account.name for account in self.logins]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"more than one login is named {twice!r}")
        if self.enabled and not names and not is_loopback(self.address[0]):
            raise ValueError(
                "other machines can reach this `listen` address, so set a `user` and a `password`, or a [[web.account]]"
            )
        return self

    @model_validator(mode="after")
    def _certified(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs a `cert_file`")
        try:
            self.tls()
        except ssl.SSLError:
            raise ValueError("`cert_file` and `key_file` are not a PEM certificate and its unencrypted key") from None
        except OSError as error:
            raise ValueError(f"`cert_file` or `key_file` cannot be read: {error.strerror}") from None
        return self

    def check_sites(self, known: Collection[str]) -> None:
        for account in self.account:
            if unknown := [name for name in account.sites or () if name not in known]:
                raise ValueError(f"[[web.account]] {account.name!r}: `sites` names {unknown[0]!r}, which is not a site")

    def tls(self, context: ssl.SSLContext | None = None) -> ssl.SSLContext | None:
        """None without a certificate. A context that is given has the files loaded into it again."""
        if not self.cert_file:
            return None
        context = context or ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        # With no password given, OpenSSL would ask for one on the terminal.
        context.load_cert_chain(self.cert_file, self.key_file, password="")
        return context

    @property
    def address(self) -> tuple[str, int]:
        return _split(self.listen)

    @property
    def logins(self) -> tuple[AccountSettings, ...]:
        """The accounts, after `user`, who is an operator of every site."""
        if not (self.user and self.password):
            return self.account
        return AccountSettings.model_construct(name=self.user, password=self.password, role="operator"), *self.account

    @property
    def secrets(self) -> list[str]:
        return [secret for account in self.logins for secret in account.secrets]
