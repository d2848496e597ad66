"""Data Docs that load nothing from elsewhere.

Great Expectations' own page takes its scripts and styles from CDNs, and sends an id along with its logo. The
templates here replace that frame and the one table that needs a script. The content is still its own.
"""

from typing import Any, ClassVar

from great_expectations.render.view.view import DefaultJinjaPageView
from jinja2 import BytecodeCache, ChoiceLoader, PackageLoader
from jinja2.bccache import Bucket

_VIEW: dict[str, Any] = {"view": {"module_name": __name__, "class_name": "OfflineView"}}
OFFLINE_SITE = {
    "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"} | _VIEW,
    "site_section_builders": dict.fromkeys(("expectations", "validations"), _VIEW),
}
"""What a site's configuration needs to be drawn with them."""


class _Compiled(BytecodeCache):
    """Each kind of page of each file gets a new view, which would compile every template again."""

    _code: ClassVar[dict[str, bytes]] = {}

    def load_bytecode(self, bucket: Bucket) -> None:
        bucket.bytecode_from_string(self._code.get(bucket.key, b""))

    def dump_bytecode(self, bucket: Bucket) -> None:
        self._code[bucket.key] = bucket.bytecode_to_string()


class OfflineView(DefaultJinjaPageView):
    def __init__(self, custom_styles_directory: Any = None, custom_views_directory: Any = None) -> None:
        super().__init__(custom_styles_directory, custom_views_directory)
        self.env.bytecode_cache = _Compiled()
        assert self.env.loader is not None
        self.env.loader = ChoiceLoader([PackageLoader(__name__, "."), self.env.loader])
