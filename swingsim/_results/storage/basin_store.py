"""The store of a basin study, whose journal holds blocks of samples. While it is extended, its old result stays."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from swingsim._attractors.outcomes import Tally, empty_tally
from swingsim._io.output import require_output
from swingsim._network.network import Network
from swingsim._results.dataset.outcomes import tally_dataset, tally_of
from swingsim._results.storage.block_store import BlockStore
from swingsim._results.storage.early_identity import compare_basins
from swingsim._results.storage.identity import identity_of, network_digests
from swingsim._results.storage.journal import journal


@contextmanager
def basin_store(path: object, network: Network, settings: Mapping[str, object], resume: bool) -> Iterator["BasinStore"]:
    """Open the store for one run. `settings` are all else that decides a label, and must match to resume."""
    identity = identity_of([network_digests(network, cycles=True)], settings)
    target = require_output(path, resume, (".zarr",))
    identity = identity._replace(compare_early=partial(compare_basins, network, settings, target))
    with journal(target, "basins", identity, resume) as opened:
        yield BasinStore(BlockStore(opened), network)


def stored_setting(path: object, key: str) -> object:
    """A setting of the study in a store, or None where it cannot be read, for which resuming gives the error."""
    try:
        attributes = json.loads((require_output(path, True, (".zarr",)) / ".zattrs").read_text(encoding="utf-8"))
        return json.loads(attributes["identity"])[key]
    except (OSError, ValueError, KeyError, TypeError):
        return None


class BasinStore:
    def __init__(self, blocks: BlockStore, network: Network) -> None:
        self._blocks, self._network, self.finish = blocks, network, blocks.finish
        if blocks.result is not None:
            self.keep(tally_of(network, blocks.result))
        self.tally: Tally | None = None  # what the store held when it was opened
        if parts := [part for *_, part in blocks.blocks(partial(tally_of, network))]:
            self.tally = empty_tally(0, parts[-1].stop, parts[0].survived is not None)
            for part in parts:
                self.tally.absorb(part)

    def keep(self, part: Tally) -> None:
        self._blocks.keep(part.start, part.stop, tally_dataset(self._network, part))
