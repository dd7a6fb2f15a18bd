"""A site's data files, each parsed once."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ems.errors import InputError
from ems.series.reading import read_file
from ems.series.recording import Layout, Recording
from ems.series.selection import Choice, Need, select
from ems.series.series import Series
from ems.site import Site
from ems.site.sources import DataFile, DataLayout, SeriesSource


def layout_of(source: DataLayout, site: Site) -> Layout:
    keys = {key: getattr(source, key) for key in DataLayout.model_fields}
    where = [
        (name, text) for name, texts in source.where.items() for text in ([texts] if isinstance(texts, str) else texts)
    ]
    is_feed = not isinstance(source, DataFile)
    return Layout(**keys)._replace(where=tuple(where), site_timezone=site.timezone, is_feed=is_feed)


def currency_note(unit: str, site: Site, spot_factor: float) -> str | None:
    """Nothing converts currencies, so prices in another one need a factor."""
    quoted = unit.partition("/")[0]
    if (
        spot_factor == 1
        and quoted != site.currency
        and all(len(code) == 3 and code.isupper() for code in (quoted, site.currency))
    ):
        return f"the prices are in {quoted}, not {site.currency}. Set the site's currency, or convert with spot_factor."
    return None


class DataFiles:
    def __init__(self, site: Site) -> None:
        self.site = site
        self._recordings: dict[tuple[Path, Layout], Recording] = {}

    def recording(self, source: DataFile) -> Recording:
        path = source.file or self.site.data_file
        if path is None:
            raise InputError("no data file is named. Add file here, or data_file for the whole site.")
        key = (path, layout_of(source, self.site))
        if key not in self._recordings:
            self._recordings[key] = read_file(*key)
        return self._recordings[key]

    def series(self, source: SeriesSource, need: Need) -> Series:
        return select(self.recording(source), Choice(source.column, source.unit, source.counter, source.scale), need)

    @contextmanager
    def blaming(self, key: str) -> Iterator[None]:
        """Begins a data file's error with the place in the site file that uses it, where most are mended."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.site.place(key)}: {error}") from None
