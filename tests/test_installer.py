"""uv must install from where pip would."""

import runpy
from pathlib import Path

INSTALLER = runpy.run_path(str(Path(__file__).parents[1] / ".ci" / "install.py"))
LISTING = r""":env:.find-links='/wheels'
download.index-url='file:///unused'
global.cert='/ca.pem'
global.extra-index-url='\nfile:///a\nfile:///b'
global.find-links='/overridden'
global.retries='9'
"""


def told(listing):
    return INSTALLER["for_uv"](INSTALLER["pip_settings"](listing))


def test_pips_settings_reach_uv():
    assert told("") == ([], {})
    assert told(LISTING) == (
        ["--extra-index-url=file:///a", "--extra-index-url=file:///b", "--find-links=/wheels"],
        {"SSL_CERT_FILE": "/ca.pem"},
    )


def test_a_setting_that_uv_is_not_told_leaves_the_work_to_pip():
    assert told(LISTING + "install.no-index='true'") is None
