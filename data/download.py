"""Where data sets are stored, and how they are downloaded. A file gets its name only once it is verified."""

import logging
import os
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from urllib.parse import urlsplit

import platformdirs

from .errors import DatasetUnavailable
from .progress import Progress

_logger = logging.getLogger(__name__)

DOWNLOAD_AGAIN = "delete it, and it is downloaded again"
TIMEOUT_S = 20.0  # to connect, and between two packets
_SLOWEST_BYTES_PER_S = 5_000


def user_cache() -> Path:
    return platformdirs.user_cache_path("curveplan", appauthor=False)


def data_root(root: str | Path | None = None) -> Path:
    """The folder that holds a folder for each built-in data set."""
    return Path(root or os.environ.get("CURVEPLAN_DATA") or user_cache()).expanduser().absolute()


@dataclass(frozen=True)
class RemoteFile:
    """A file to download. `checksum` is `algorithm:hex`, or None for a zip that is checked by its CRCs."""

    name: str
    mirrors: tuple[str, ...]
    checksum: str | None

    @property
    def urls(self) -> list[str]:
        return [mirror + self.name for mirror in self.mirrors]


def fetch(title: str, files: Sequence[RemoteFile], folder: Path) -> None:
    """Download those of `files` that `folder` lacks, or say how to do that by hand."""
    if os.environ.get("CURVEPLAN_OFFLINE", "").strip().lower() not in ("", "0", "false", "no"):
        raise _unavailable(title, files, folder, "CURVEPLAN_OFFLINE forbids downloading it")

    from filelock import FileLock, Timeout

    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".download.lock")
        try:
            held = lock.acquire(timeout=1)
        except Timeout:
            _logger.info(f"Waiting for another process that is downloading {title}")
            held = lock.acquire()
        with held:
            for file in files:
                if not (folder / file.name).is_file():
                    _fetch_from_any_mirror(title, file, folder)
    except OSError as error:
        raise _unavailable(title, files, folder, f"downloading it failed ({error})") from error


def _unavailable(title: str, files: Sequence[RemoteFile], folder: Path, reason: str) -> DatasetUnavailable:
    links = "".join(f"\n  {file.urls[0]}" for file in files if not os.path.isfile(folder / file.name))  # noqa: PTH113
    return DatasetUnavailable(
        f"{title} is not on this machine, and {reason}. "
        f"Put the following in {folder}, or point CURVEPLAN_DATA at a folder that has {folder.name}/:{links}"
    )


def _fetch_from_any_mirror(title: str, file: RemoteFile, folder: Path) -> None:
    import pooch
    import requests

    # Only the lock's holder writes here, so what a killed process left is simply overwritten.
    partial = folder / f".{file.name}.part"
    failures = []
    for url in file.urls:
        host = urlsplit(url).netloc
        _logger.info(f"Downloading {title}: {file.name} from {host}")
        downloader = pooch.HTTPDownloader(
            progressbar=_TransferProgress(file.name),
            chunk_size=2**14,
            timeout=TIMEOUT_S,
            headers={"Accept-Encoding": "identity", "User-Agent": _user_agent()},
        )
        try:
            downloader(url, str(partial), None)
            _verify(partial, file.checksum)
            partial.replace(folder / file.name)
            return
        except requests.HTTPError as error:
            failures.append(f"{host}: status {getattr(error.response, 'status_code', 'unknown')}")
        except requests.exceptions.SSLError:
            failures.append(f"{host}: no secure connection; behind a proxy, set REQUESTS_CA_BUNDLE")
        except requests.RequestException:
            failures.append(f"{host}: no answer, or the connection broke")
        except ValueError as error:
            failures.append(f"{host}: {error}")
        finally:
            partial.unlink(missing_ok=True)
    raise ConnectionError("; ".join(failures))


def _user_agent() -> str:
    """Return our own User-Agent, because Zenodo refuses the default one of `requests`."""
    try:
        return f"curveplan/{metadata.version('curveplan')}"
    except metadata.PackageNotFoundError:
        return "curveplan"


def _verify(path: Path, checksum: str | None) -> None:
    import pooch

    if checksum:
        algorithm, expected = checksum.split(":")
        if pooch.file_hash(str(path), alg=algorithm) != expected:
            raise ValueError("wrong checksum")
        return
    try:
        with zipfile.ZipFile(path) as archive:
            intact = archive.testzip() is None
    except Exception:  # each compression method raises its own
        intact = False
    if not intact:
        raise ValueError("damaged archive")


class _TransferProgress(Progress):
    """A progress bar with the interface that pooch expects. It aborts a transfer that is too slow."""

    _finished = False

    def update(self, amount: int = 1) -> None:
        if self._finished:
            return
        super().update(amount)
        if self.elapsed_s > 3 * TIMEOUT_S and self.done < _SLOWEST_BYTES_PER_S * self.elapsed_s:
            raise ValueError("too slow")

    def reset(self) -> None:
        self._finished = True

    close = reset
