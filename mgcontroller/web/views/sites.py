"""Which sites a view shows. A fleet is searched and paged, so that no reply grows with it."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Query

from mgcontroller.assets.base import Asset
from mgcontroller.config.schema import Config


@dataclass(frozen=True)
class Shown:
    """`paging` is what the page needs for the search box and the times."""

    sites: dict[str, list[Asset]]
    paging: dict[str, Any]

    @property
    def assets(self) -> list[Asset]:
        return list({asset.address: asset for own in self.sites.values() for asset in own}.values())


@dataclass(frozen=True)
class SiteSearch:
    find: str = ""
    first: Annotated[int, Query(ge=0)] = 0

    def select(self, config: Config, size: int) -> Shown:
        """Take `size` of the sites whose names contain `find`, with an exact match before the others."""
        sites, wanted = config.network.sites, self.find.strip().casefold()
        found = [name for name in sites if wanted in name.casefold()]
        found.sort(key=lambda name: name.casefold() != wanted)
        first = self.first if self.first < len(found) else 0
        paging: dict[str, Any] = {"total": len(sites), "found": len(found), "first": first, "size": size}
        paging |= {"zone": config.timezone.key, "currency": config.currency}
        return Shown({name: sites[name] for name in found[first : first + size]}, paging)


Search = Annotated[SiteSearch, Depends()]
