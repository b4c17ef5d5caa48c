"""Those whom an Apprise URL reaches, and sending them plain text that stays plain text."""

import copy
import json
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from epochwatch.outputs.notifications.incidents import Tracker, tracker_of

if TYPE_CHECKING:
    from epochwatch.outputs.notifications.messages import Notification

_PATIENCE = 15.0  # seconds; Apprise's own 4 s would have a slow gateway sent the same message again and again
_MAIL = "E-Mail"
_WEBHOOKS = ("JSON", "XML", "Form")
_CAUSE = "Socket Exception: "
# Services that page people on an @, and those among them that render Markdown though Apprise hands them text.
_RENDERING = ("Discord", "Guilded", "Mattermost", "Zulip")
_PAGING = (*_RENDERING, "Matrix", "Rocket.Chat", "Slack", "Telegram")
_MARKUP = re.compile(r"[\\`*_~|\[\]<>#$]")
_JOINER = "\u2060"  # invisible
_NOT_A_URL = (
    "Apprise does not know this URL, or a part of it is missing. Mail is mailto:// or mailtos://, "
    "a webhook json:// or jsons://; https://appriseit.com/services/ lists the rest"
)


@dataclass(frozen=True)
class Recipient:
    plugin: Any
    target: str  # tells apart the recipients of one URL
    escapes: bool  # whether Markdown is ours to escape
    tracker: Tracker | None = None  # of a service that keeps incidents

    @property
    def service(self) -> str:
        return str(self.plugin.service_name)

    @property
    def room(self) -> int:
        """Characters that one message can hold."""
        return int(self.plugin.body_maxlen)

    @property
    def is_webhook(self) -> bool:
        return self.service in _WEBHOOKS

    @property
    def carries_files(self) -> bool:
        return bool(self.plugin.attachment_support)

    @property
    def server(self) -> tuple[str, int] | None:
        """Host and port, where the URL names a server of the user's own."""
        plugin = self.plugin
        if self.service == _MAIL:
            return plugin.smtp_host, plugin.port
        if plugin.port or self.is_webhook:
            return plugin.host.strip("[]"), plugin.port or (443 if plugin.secure else 80)
        return None

    def _literal(self, text: str) -> str:
        if self.escapes:
            text = _MARKUP.sub(r"\\\g<0>", text)
        return text.replace("@", "@" + _JOINER) if self.service in _PAGING else text

    def _with(self, data: dict[str, Any]) -> Any:
        """The plugin, with these keys added to a webhook's body. Those that the URL sets stay as they are."""
        if not data or self.service not in ("JSON", "Form"):  # an XML body with further keys would lose its schema
            return self.plugin
        if self.service == "Form":
            data = {key: json.dumps(value) if isinstance(value, list) else value for key, value in data.items()}
        plugin = copy.copy(self.plugin)
        plugin.payload_extras = self.plugin.payload_extras | data | self.plugin.payload_extras
        return plugin

    def send(self, message: "Notification") -> str | None:
        """Blocks until the service has answered: the problem, which may quote the URL, or None."""
        import apprise
        from apprise.attachment.memory import AttachMemory

        title = self._literal(message.title)
        if self.service == _MAIL:
            title = title.replace("=?", f"={_JOINER}?")  # a mail reader would decode it
        parts = message.body.split(message.link) if message.link else [message.body]
        body = (message.link or "").join(map(self._literal, parts))
        file = message.attachment
        attach = file and AttachMemory(file.content, file.name, file.content_type)  # type: ignore[no-untyped-call]
        sender = apprise.Apprise()
        plugin = self._with(message.data)
        sender.add(self.tracker.aimed(plugin, message.incident) if self.tracker and message.incident else plugin)
        text, level = apprise.NotifyFormat.TEXT, logging.DEBUG if self.service == _MAIL else logging.WARNING
        with sender.notify(body, title, message.tone, text, attach=attach, log_level=level) as result:
            return None if result else _problem(list(result.logs()))


def _problem(entries: Sequence[Any]) -> str:
    """Apprise calls a wrong mail password or address a connection error, and logs the cause only for debugging."""
    causes = [f"the mail was not taken: {one.message.removeprefix(_CAUSE)}" for one in entries if _is_cause(one)]
    complaints = [one.message for one in entries if one.level in ("WARNING", "ERROR", "CRITICAL")]
    return str(next(iter(causes + complaints), "the service did not take it"))


def _is_cause(entry: Any) -> bool:
    return bool(entry.level == "DEBUG" and entry.message.startswith(_CAUSE))


def _option(url: str, name: str) -> bool:
    return re.search(rf"[?&]{name}=", url) is not None


def _plugin(url: str) -> Any:
    import apprise

    # Its complaints quote the URL, and would repeat at each attempt what the daemon logs once.
    log = logging.getLogger("apprise")
    log.propagate = False
    log.setLevel(logging.DEBUG)  # for `_problem`
    logging.getLogger("urllib3").setLevel(logging.WARNING)  # below that it logs each request's path, a token often
    asset = apprise.AppriseAsset(app_id="epochwatch", app_desc="epochwatch", async_mode=False)
    try:
        return apprise.Apprise.instantiate(url, asset=asset)
    except Exception:  # a plugin's parser may raise anything
        return None


def recipients(url: str) -> list[Recipient]:
    """One for each address or number in the URL, so that a wrong one neither blocks nor floods the others.

    Raises ValueError, without quoting the URL, if nobody could be reached through it.
    """
    if url.lower().startswith("mailto") and not _option(url, "format"):
        url += "&format=text" if "?" in url else "?format=text"
    plugin = _plugin(url)
    if plugin is None or not 0 <= (plugin.port or 0) < 65536:
        raise ValueError(_NOT_A_URL)
    service = str(plugin.service_name)
    if not plugin.enabled:
        raise ValueError(f"Apprise needs a further package for {service}; `apprise --details` names it")
    if not _option(url, "rto"):
        plugin.socket_read_timeout = _PATIENCE
    if not _option(url, "overflow"):  # a gateway may turn down, for ever, a message that is too long for it
        plugin.overflow_mode = type(plugin.overflow_mode)("split")
    targets = getattr(plugin, "targets", None)
    if service == _MAIL and not targets:
        raise ValueError("the URL holds no valid address to send to; add ?to=name@example.org")
    escapes = service in _RENDERING and not _option(url, "format")
    tracker = tracker_of(service, url)
    if tracker or not isinstance(targets, list) or len(targets) < 2 or len(targets) != len(plugin):
        return [Recipient(plugin, "", escapes, tracker)]
    found = [Recipient(copy.copy(plugin), str(target), escapes) for target in targets]
    for recipient, target in zip(found, targets, strict=True):
        recipient.plugin.targets = [target]
    return found
