"""The random streams: one key for each replication of each design."""

import numpy as np
from jax import Array, lax, random

from entropy_jax.study.plan.units import Source


def stream_words(source: Source) -> np.ndarray:
    """Return the seed's two 32-bit halves, and the two words of the design's hash."""
    return np.array([*divmod(source.seed, 2**32), *source.words], dtype=np.uint32)


def stream_key(words: Array) -> Array:
    """Fold the design's words into the seed. A replication's key has its number folded in too."""
    seed = random.wrap_key_data(words[:2], impl="threefry2x32")
    key: Array = lax.scan(lambda key, word: (random.fold_in(key, word), None), seed, words[2:])[0]
    return key
