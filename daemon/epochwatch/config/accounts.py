"""Who may use the page, and passwords that are stored as hashes."""

import hmac
from base64 import b64encode
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, field_validator

from epochwatch.config.base import Name, Settings
from epochwatch.config.outputs import listed

_ARGON2 = "$argon2"
_OTHER_HASHES = ("$2a$", "$2b$", "$2y$", "$5$", "$6$", "$y$", "$apr1$", "$scrypt$", "$pbkdf2")
_MEMORY, _PASSES = 19 << 10, 2  # KiB; modest, since the daemon may run on a small box
_MOST_MEMORY = 256 << 10


def hashed(password: str) -> str:
    from argon2 import PasswordHasher

    return PasswordHasher(_PASSES, _MEMORY, 1).hash(password)


def _usable(value: SecretStr) -> SecretStr:
    text = value.get_secret_value()
    if not text:
        raise ValueError("the `password` is empty")
    if text.startswith(_ARGON2):
        from argon2 import PasswordHasher, extract_parameters
        from argon2.exceptions import VerificationError, VerifyMismatchError

        try:
            if extract_parameters(text).memory_cost > _MOST_MEMORY:
                raise VerificationError
            PasswordHasher().verify(text, "")
        except VerifyMismatchError:
            pass
        except (ValueError, VerificationError):
            raise ValueError("this hash is damaged or needs over 256 MB; `epochwatch password` makes one") from None
    return value


def _no_colon(name: str) -> str:
    if ":" in name:
        raise ValueError("a login's name cannot hold a colon")
    return name


LoginName = Annotated[Name, AfterValidator(_no_colon)]
Password = Annotated[SecretStr, AfterValidator(_usable)]


class AccountSettings(Settings):
    name: LoginName
    password: Password
    role: Literal["viewer", "operator"] = "viewer"
    # None: all. An empty list is refused, since it might be meant as all or as none.
    sites: Annotated[tuple[Name, ...] | None, BeforeValidator(listed), Field(min_length=1)] = None

    @field_validator("password")
    @classmethod
    def _no_other_hash(cls, value: SecretStr) -> SecretStr:
        if value.get_secret_value().startswith(_OTHER_HASHES):
            raise ValueError("only Argon2 hashes are read; `epochwatch password` makes one")
        return value

    @property
    def is_hashed(self) -> bool:
        return self.password.get_secret_value().startswith(_ARGON2)

    def accepts(self, password: bytes) -> bool:
        """Takes tens of milliseconds if the password is stored as a hash."""
        stored = self.password.get_secret_value()
        if not self.is_hashed:
            return hmac.compare_digest(password, stored.encode(errors="surrogateescape"))
        from argon2 import PasswordHasher
        from argon2.exceptions import VerificationError

        try:
            return PasswordHasher().verify(stored, password)
        except VerificationError:
            return False

    @property
    def secrets(self) -> list[str]:
        """The password, and the login as HTTP's basic scheme carries it."""
        text = self.password.get_secret_value()
        return [text, b64encode(f"{self.name}:{text}".encode(errors="surrogateescape")).decode()]
