"""Copying a channel file's realisations into a store before solving, so that a resume needs no file."""

import numpy as np

from starmec.engine.driver.inputs import Inputs
from starmec.model.arrays import Mask
from starmec.store.reader import Store
from starmec.store.writer import write_channels


def archive_file_channels(store: Store, inputs: Inputs, chosen: Mask) -> None:
    """Archive what the `chosen` cells need, if the store keeps channels and they come from a file."""
    if not store.campaign.channels or not store.links:
        return
    for shape, seed, _ in store.blocks(chosen):
        seeds = np.unique(seed)
        seeds = seeds[~store.column("archived", shape).gather({"seed": seeds})]
        if len(seeds):
            labels = store.grid.labels["seed"][seeds]
            channels = [inputs.channel_set().realisation(label, shape) for label in labels]
            write_channels(store, shape, seeds, np.zeros_like(seeds), channels)
