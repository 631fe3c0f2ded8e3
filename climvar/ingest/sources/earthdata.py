"""NASA's Earthdata login, without ever prompting."""

import base64
import json
import os
import re
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar
from urllib.parse import urlsplit

from climvar.core.errors import InputError
from climvar.ingest.sources.connection import DownloadError, ask, netrc_login, with_retries

Result = TypeVar("Result")

TOKEN_URL = "https://urs.earthdata.nasa.gov/api/users/find_or_create_token"
HOW_TO_LOG_IN = (
    "Register for free at https://urs.earthdata.nasa.gov, then set EARTHDATA_USERNAME and EARTHDATA_PASSWORD, "
    "or add the machine urs.earthdata.nasa.gov to ~/.netrc (_netrc on Windows). EARTHDATA_TOKEN also works, "
    "for the 60 days that a token lasts."
)


class NoLogin(Exception):
    """No login gave a token. The message says what was wrong with each, and what to do."""


class Login:
    """The user's logins, in order: the token, the environment's password, the netrc file's.

    A password is sent only when what comes before it has failed, and a refused one is not sent again.
    """

    def __init__(self) -> None:
        #: What was wrong with each login that gave no token.
        self.problems: list[str] = []
        self._remedy = HOW_TO_LOG_IN
        self._tokens: list[str] = []
        self._untried = self._find_tokens()

    def use(self, download: Callable[[str], Result]) -> Result:
        """Call `download` with an Authorization header, and with the next while the server wants a login."""
        refusal = None
        for token in self._each_token():
            try:
                result = download(f"Bearer {token}")
            except DownloadError as failure:
                if not failure.wants_login:
                    raise
                refusal = failure
            else:
                self._tokens.sort(key=token.__ne__)
                return result
        raise refusal or NoLogin(f"{'; '.join(self.problems) or 'none was found'}. {self._remedy}")

    def _each_token(self) -> Iterator[str]:
        yield from list(self._tokens)
        for token in self._untried:
            if token not in self._tokens:
                self._tokens.append(token)
                yield token

    def _find_tokens(self) -> Iterator[str]:
        if token := os.environ.get("EARTHDATA_TOKEN", "").strip():
            if fault := _fault_of(token):
                self.problems.append(f"EARTHDATA_TOKEN {fault}")
            else:
                yield token
        sent = set()
        for place, login in self._passwords():
            if login in sent:
                continue
            sent.add(login)
            try:
                yield with_retries(partial(_ask_for_token, *login))
            except DownloadError as failure:
                if failure.status in (400, 401, 403):
                    self.problems.append(f"NASA Earthdata refused the login from {place}")
                else:
                    self.problems.append(f"the login server {failure}")
                    self._remedy = failure.remedy or "Check the connection and run again."
                    return

    def _passwords(self) -> Iterator[tuple[str, tuple[str, str]]]:
        # A file of variables that was written on Windows leaves a carriage return on each.
        name = os.environ.get("EARTHDATA_USERNAME", "").strip()
        password = os.environ.get("EARTHDATA_PASSWORD", "").strip("\r\n")
        if name and password:
            yield "the environment", (name, password)
        elif name or password:
            self.problems.append(f"EARTHDATA_{'PASSWORD' if name else 'USERNAME'} is not set")
        try:
            if login := netrc_login(urlsplit(TOKEN_URL).hostname):
                yield "the netrc file", login
        except InputError as error:
            self.problems.append(str(error))


def _ask_for_token(name: str, password: str) -> str:
    basic = base64.b64encode(f"{name}:{password}".encode(errors="surrogateescape")).decode()
    with ask(TOKEN_URL, f"Basic {basic}", {"Accept": "application/json"}, "POST") as response:
        content = response.content
    try:
        return str(json.loads(content)["access_token"])
    except (ValueError, LookupError, TypeError):
        raise DownloadError("answered without a token", transient=True) from None


def _fault_of(token: str) -> str | None:
    """Why a token cannot work. Earthdata's are JSON web tokens, which state their own expiry."""
    if not re.fullmatch(r"[!-~]+", token):
        return "has a space, a line break or another character that no token has"
    try:
        expiry = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["exp"]
        return time.strftime("expired on %Y-%m-%d", time.gmtime(expiry)) if expiry < time.time() else None
    except (ValueError, LookupError, TypeError):
        return None
