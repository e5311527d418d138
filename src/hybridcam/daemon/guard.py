"""Decide who may talk to the daemon, before any route sees a request. `docs/how-to/daemon.md` gives the rules."""

import hashlib
import hmac
import ipaddress
import re
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hybridcam.daemon.refusals import refusal
from hybridcam.errors import HybridcamError

LARGEST_BODY_BYTES = 2**17
LONGEST_URL_BYTES = 2**12
SHORTEST_TOKEN = 16
CONSOLE = Path(__file__).parent / "console"
OPEN_PATHS = ("/console/console.css", "/console/icon.svg")  # what the sign-in page needs

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::\d{1,5})?")
_HEADERS = {
    "content-security-policy": "default-src 'self'; frame-ancestors 'none'; form-action 'self'; base-uri 'none'",
    "cross-origin-resource-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


@dataclass(frozen=True)
class Access:
    token: str | None
    names: frozenset[str]  # that a request may call this machine by
    any_address: bool  # as opposed to loopback ones only

    @classmethod
    def of(cls, host: str, token: str | None, more_names: Iterable[str] = ()) -> "Access":
        """The rules for listening on `host`."""
        local = is_loopback(host)
        if not local and not token:
            raise HybridcamError(
                f"other machines can reach {host or 'every address'}, so a token is required: set HYBRIDCAM_TOKEN "
                f"to a secret of {SHORTEST_TOKEN} characters or more"
            )
        if token and not (len(token) >= SHORTEST_TOKEN and re.fullmatch(r"[!-~]+", token)):
            raise HybridcamError(f"a token needs {SHORTEST_TOKEN} or more ASCII characters, and no spaces")
        own = [] if local else [host, socket.gethostname(), f"{socket.gethostname()}.local"]
        return cls(token or None, frozenset(name.lower() for name in [*own, *more_names]), not local)

    def knows(self, host_header: str) -> bool:
        """A name that we do not know may be a web site's, pointed at this machine to get round its browser."""
        match = _HOST.fullmatch(host_header.lower())
        name = (match[1] or match[2]) if match else None
        return name is not None and (is_loopback(name) or name in self.names or (self.any_address and _is_ip(name)))


def is_loopback(host: str) -> bool:
    return host.lower() == "localhost" or (_is_ip(host) and ipaddress.ip_address(host).is_loopback)


def _is_ip(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


class Guard:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)  # a report has a content policy of its own
            await send(message)

        request = Request(scope, receive)
        try:
            verdict = self._check_source(request) or self._check_token(request) or await _read_body(request)
        except ClientDisconnect:
            return
        if isinstance(verdict, Response):
            await verdict(scope, receive, send_with_headers)
            return
        unread: list[Message] = [{"type": "http.request", "body": verdict}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, replay, send_with_headers)

    def _check_source(self, request: Request) -> Response | None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if len(request.scope["raw_path"]) + len(request.scope["query_string"]) > LONGEST_URL_BYTES:
            return refusal(414, f"the address is longer than the limit of {LONGEST_URL_BYTES} bytes")
        if not self._access.knows(host):
            return refusal(403, f"this daemon does not answer to the host `{host[:100]}`: see --allow-host")
        foreign = origin is not None and origin.lower() not in (f"http://{host.lower()}", f"https://{host.lower()}")
        # Browsers send no Origin for an <img> or a link, but say where it stands. A link to the console is harmless.
        embedded = request.headers.get("sec-fetch-site") in ("cross-site", "same-site") and not _is_front_page(request)
        return refusal(403, "requests from other web pages are refused") if foreign or embedded else None

    def _check_token(self, request: Request) -> Response | None:
        token = self._access.token
        if token is None or request.scope["path"] in OPEN_PATHS:
            return None
        # Cookies are shared by all of a machine's ports, so each token has a cookie of its own.
        pass_value = hmac.new(token.encode(), b"console", hashlib.sha256).hexdigest()
        pass_name = f"hybridcam-{pass_value[:8]}"
        if _is_front_page(request) and _same(request.query_params.get("token", "").strip(), token):
            signed_in = RedirectResponse("/", 303)
            signed_in.set_cookie(pass_name, pass_value, httponly=True, samesite="lax")
            return signed_in
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if (scheme.lower() == "bearer" and _same(given, token)) or _same(
            request.cookies.get(pass_name, ""), pass_value
        ):
            return None
        if _is_front_page(request):
            return FileResponse(CONSOLE / "sign-in.html", 401)
        answer = refusal(401, "the token is missing or wrong: send `Authorization: Bearer TOKEN`")
        answer.headers["www-authenticate"] = "Bearer"
        return answer


def _is_front_page(request: Request) -> bool:
    return request.method == "GET" and request.scope["path"] == "/"


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


async def _read_body(request: Request) -> bytes | Response:
    too_large = refusal(413, f"the request is larger than the limit of {LARGEST_BODY_BYTES >> 10} KiB")
    if int(request.headers.get("content-length", 0)) > LARGEST_BODY_BYTES:
        return too_large
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > LARGEST_BODY_BYTES:
            return too_large
    return bytes(body)
