import pytest

from support import crds_rules
from support.servers import point_astroquery, serve


@pytest.fixture
def servers(monkeypatch, tmp_path):
    """MAST, CRDS and Gaia on loopback, with an empty CRDS cache and no pauses between retries."""
    with serve(monkeypatch) as archive:
        monkeypatch.setattr("flash.archive._retry.PAUSES", (0, 0))
        monkeypatch.setenv("CRDS_PATH", str(tmp_path / "crds"))
        monkeypatch.delenv("CRDS_CONTEXT", raising=False)
        crds_rules.forget()
        with point_astroquery(monkeypatch, archive.url):
            yield archive
        crds_rules.forget()
