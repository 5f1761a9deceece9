"""Leaves out the checks that are run for each link, where that link has no stream to judge."""

import pytest

from hil.plugin.hooks import DRIVER, is_check


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if DRIVER not in config.stash:
        return
    setup = config.stash[DRIVER].run.setup

    def unused(item: pytest.Item) -> bool:
        name = getattr(getattr(item, "callspec", None), "params", {}).get("link")
        # A link that has limits keeps its checks, so that the report calls it not observed.
        if name is None or not is_check(item) or setup.limits.matching([f"*.{name}.*"]):
            return False
        return name not in setup.device.links or setup.device.links[name].standby

    left_out = list(filter(unused, items))
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]
