"""NASA's Earthdata login, without ever prompting."""

from collections.abc import Mapping

from climvar.core.errors import InputError

HOW_TO_LOG_IN = (
    "Register for free at https://urs.earthdata.nasa.gov, then set EARTHDATA_TOKEN (or EARTHDATA_USERNAME "
    "and EARTHDATA_PASSWORD), or add the machine urs.earthdata.nasa.gov to ~/.netrc."
)


def login_headers(source: str) -> Mapping[str, str]:
    """The headers that prove the login, from the environment or ~/.netrc."""
    try:
        import earthaccess
    except ImportError:
        raise InputError(
            f"{source} needs a NASA Earthdata login and the package earthaccess: "
            f"pip install 'climvar[nasa]'. {HOW_TO_LOG_IN}"
        ) from None
    # earthaccess.login() would also set up cloud access, and probe for it; Auth alone does not.
    auth = earthaccess.Auth()
    for strategy in ("environment", "netrc"):
        try:
            auth.login(strategy=strategy)
        except earthaccess.exceptions.LoginStrategyUnavailable:
            continue
        except earthaccess.exceptions.LoginAttemptFailure as error:
            raise InputError(
                f"NASA Earthdata refused the login for {source} (from the {strategy}). {HOW_TO_LOG_IN}"
            ) from error
        except OSError as error:
            raise InputError(
                f"Cannot reach NASA Earthdata to log in for {source}. Check the connection and run again."
            ) from error
        if auth.authenticated:
            return dict(auth.get_session().headers)
    raise InputError(f"{source} needs a NASA Earthdata login, and none was found. {HOW_TO_LOG_IN}")
