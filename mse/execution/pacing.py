"""How much work to put in each batch. It decides how busy the workers are, and never a result."""

import math
from collections import deque
from statistics import median

BATCH_SECONDS = 3.0  # An interruption loses this much on each worker.
LAST_BATCH_SECONDS = 0.2
# Each worker's batch lasts this long for every worker there is, so that the client can keep up.
# It is about what a batch costs the client: see `benchmarks.client`.
SECONDS_PER_WORKER = 0.0075
MANY_WORKERS = 16
TIMINGS_KEPT = 15


class Pacer:
    """Sizes the batches of work that is guessed to take `seconds`, and corrects that guess."""

    def __init__(self, seconds: float, fewest_batches: int) -> None:
        self._whole = self._left = seconds
        self._fewest = fewest_batches
        # Real over guessed time. The median ignores the batches that had to compile.
        self._ratios = deque([1.0, 1.0], maxlen=TIMINGS_KEPT)

    def note(self, guessed: float, taken: float) -> None:
        """Learn from a finished batch."""
        if taken > 0:
            self._ratios.append(taken / guessed)

    def take(self, each: float, most: int, workers: int) -> int:
        """How many items, each guessed to take `each` seconds, go in the next batch."""
        ratio = median(self._ratios)
        whole, left = ratio * self._whole, ratio * self._left
        seconds = min(BATCH_SECONDS, whole / self._fewest)
        if workers > 1:
            # Batches shrink towards the end, so that the workers finish together.
            seconds = min(seconds, max(left / (2 * workers), LAST_BATCH_SECONDS))
        if workers >= MANY_WORKERS:
            # Small work is done soonest if a batch lasts as long as the client takes over them all.
            least = min(SECONDS_PER_WORKER * workers, math.sqrt(SECONDS_PER_WORKER * whole))
            seconds = max(seconds, least)
        count = min(max(math.ceil(seconds / (ratio * each) - 1e-9), 1), most)
        self._left -= count * each
        return count
