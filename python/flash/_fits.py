"""Opening FITS files so that any damage becomes one line that names the file."""

import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning

from flash._errors import InputError

_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    KeyError,
    IndexError,
    OverflowError,
    zlib.error,
    fits.VerifyError,
)


@contextmanager
def open_fits(path: Path, error_type: type[InputError] = InputError) -> Iterator[fits.HDUList]:
    """Open `path` lazily. Keep the block to reading: its errors are blamed on the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyUserWarning)
            warnings.filterwarnings("error", "File may have been truncated")
            with path.open("rb") as stream, fits.open(stream, memmap=False) as hdus:
                yield hdus
    except InputError:
        raise
    except (AstropyUserWarning, EOFError) as error:
        raise error_type(f"{path}: the file is truncated; download it again") from error
    except (FileNotFoundError, PermissionError) as error:
        raise error_type(f"{path}: {str(error.strerror).lower()}") from error
    except _DAMAGE as error:
        cause = str(error).strip("'\"").split(". ")[0].splitlines()[0] if str(error) else ""
        raise error_type(f"{path}: not a readable FITS file ({cause})") from error
