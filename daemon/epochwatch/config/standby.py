"""The other daemon of a pair."""

from pydantic import Field, SecretStr, field_validator

from epochwatch.config.base import Duration, Name, Settings

_SHORTEST_SECRET = 16


class StandbySettings(Settings):
    partner: Name
    secret: SecretStr | None = None  # signs the messages; without it, only the broker's access list guards them
    wait: Duration = Field(10.0, ge=1, le=60)  # for the partner to tell people
    alert_after: Duration = Field(30.0, ge=1)  # of the partner's absence, or of other settings

    @field_validator("secret")
    @classmethod
    def _long_enough(cls, value: SecretStr | None) -> SecretStr | None:
        if value is not None and len(value.get_secret_value()) < _SHORTEST_SECRET:
            raise ValueError(f"write at least {_SHORTEST_SECRET} characters, the same for both daemons")
        return value
