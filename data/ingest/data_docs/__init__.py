"""Data Docs that load nothing from elsewhere.

Great Expectations' own page takes its scripts and styles from CDNs, and sends an id along with its logo. The
templates here replace that frame and the one table that needs a script. The content is still its own.
"""

from typing import Any

from great_expectations.render.view.view import DefaultJinjaPageView
from jinja2 import ChoiceLoader, PackageLoader

_VIEW = {"view": {"module_name": __name__, "class_name": "OfflineView"}}
OFFLINE_SITE = {
    "site_index_builder": _VIEW,
    "site_section_builders": dict.fromkeys(("expectations", "validations"), _VIEW),
}
"""What a site's configuration needs to be drawn with them."""


class OfflineView(DefaultJinjaPageView):
    def __init__(self, custom_styles_directory: Any = None, custom_views_directory: Any = None) -> None:
        super().__init__(custom_styles_directory, custom_views_directory)
        assert self.env.loader is not None
        self.env.loader = ChoiceLoader([PackageLoader(__name__, "."), self.env.loader])
