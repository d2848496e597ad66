"""Data Docs that load nothing from elsewhere.

Great Expectations' own page takes its scripts and styles from CDNs, and sends an id along with its logo. The
templates here replace that frame and the one table that needs a script. The content is still its own.
"""

from contextlib import suppress
from typing import Any

from great_expectations.render.view.view import DefaultJinjaPageView
from jinja2 import ChoiceLoader, FileSystemBytecodeCache, PackageLoader

_VIEW: dict[str, Any] = {"view": {"module_name": __name__, "class_name": "OfflineView"}}
OFFLINE_SITE = {
    "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"} | _VIEW,
    "site_section_builders": dict.fromkeys(("expectations", "validations"), _VIEW),
}
"""What a site's configuration needs to be drawn with them."""


class OfflineView(DefaultJinjaPageView):
    def __init__(self, custom_styles_directory: Any = None, custom_views_directory: Any = None) -> None:
        super().__init__(custom_styles_directory, custom_views_directory)
        # Compiling the templates takes longer than filling them. Jinja refuses a folder that is not private.
        with suppress(RuntimeError, OSError):
            self.env.bytecode_cache = FileSystemBytecodeCache(pattern="paxcast-data-docs-%s.cache")
        assert self.env.loader is not None
        self.env.loader = ChoiceLoader([PackageLoader(__name__, "."), self.env.loader])
