"""The batches and draws of the kept chains, in bounded memory."""

import numpy as np

from blockmix._engine.core.kernel import Record

BATCHES = (8, 64)
_BYTES = 4e8
_ALL_BATCHES = 1024  # Over all chains. More would only make each check slower.


class Store:
    """Room for `capacity` batches of each chain, which is less where they would take much memory.

    A run should make no more than `at_once` of them.
    """

    def __init__(self, chains: int, width: int) -> None:
        affordable = _BYTES / (chains * 16 * width)
        wanted = min(affordable, _ALL_BATCHES / chains)
        self.capacity = int(2 ** np.floor(np.log2(np.clip(wanted, *BATCHES))))
        self.at_once = int(np.clip(affordable // 8, 1, BATCHES[1]))
        self._dtype = np.float64 if affordable >= BATCHES[1] else np.float32
        self._all: Record
        self.batches = self.draws = 0

    def add(self, new: Record, most_draws: int) -> None:
        """Append what the chains did next."""
        # Most kernels visit all variables equally often, and then one column tells it all.
        most = new.visits.max(axis=-1)
        even = bool((new.visits.min(axis=-1) >= most * (1 - 1e-12)).all())
        if not self.batches:
            first = new._replace(visits=new.visits[..., :1])
            self._variables = new.visits.shape[-1]
            self._all = Record(
                *(np.zeros((len(a), self.capacity, *a.shape[2:]), self._dtype) for a in first[:3]),
                *(np.zeros((len(a), most_draws, *a.shape[2:]), a.dtype) for a in new[3:5]),
                *map(np.zeros_like, new[5:]),
            )
        if self._all.visits.shape[-1] < self._variables:
            if even:
                new = new._replace(visits=new.visits[..., :1])
            else:
                self._all = self._all._replace(visits=self._all.visits.repeat(self._variables, -1))
        batches, draws = self.batches + new.sums.shape[1], self.draws + new.draws.shape[1]
        for old, part in zip(self._all[:3], new[:3], strict=True):
            old[:, self.batches : batches] = part
        for old, part in zip(self._all[3:5], new[3:5], strict=True):
            old[:, self.draws : draws] = part
        for total, more in zip(self._all[5:], new[5:], strict=True):
            np.add(total, more, out=total)
        self.batches, self.draws = batches, draws

    def merge(self) -> bool:
        """Join the batches in pairs. Thin the draws too, unless there is room for as many again."""
        self.batches //= 2
        for array in self._all[:3]:
            for batch in range(self.batches):
                array[:, batch] = array[:, 2 * batch] + array[:, 2 * batch + 1]
        if thinned := bool(2 * self.draws > self._all.draws.shape[1]):
            for array in self._all[3:5]:
                array[:, : self.draws // 2] = array[:, 1 : self.draws : 2]
            self.draws //= 2
        return bool(thinned)

    def record(self) -> Record:
        """All draws so far, and all batches but an odd one at the end."""
        lengths = [self.batches // 2 * 2] * 3 + [self.draws] * 2
        used = [array[:, :length] for array, length in zip(self._all, lengths, strict=False)]
        used[1] = np.broadcast_to(used[1], (*used[1].shape[:3], self._variables))
        return Record._make([*used, *self._all[5:]])
