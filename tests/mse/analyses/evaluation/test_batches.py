"""A batch on its way from a worker."""

import pickle

import numpy as np
import pytest
from distributed.protocol import deserialize, serialize

from mse.analyses.evaluation.batches import Batch

SUBJECT = {"tac": np.arange(6.0).reshape(2, 3), "fallback_reason": np.array(["", "tiburón"])}
BATCH = Batch("base", [3, 4], ["cpue"], [], {"msy": np.array([1.5, np.nan])}, {"own": SUBJECT})


@pytest.mark.parametrize(
    "sent",
    [
        lambda batch: pickle.loads(pickle.dumps(batch, 4)),
        lambda batch: pickle.loads(pickle.dumps(batch, 5)),
        lambda batch: deserialize(*serialize(batch)),
    ],
)
def test_a_batch_arrives_whole_and_can_be_sent_on(sent):
    arrived = sent(sent(BATCH))
    assert (arrived.model, arrived.replicates) == ("base", [3, 4])
    np.testing.assert_equal(arrived.shared, BATCH.shared)
    np.testing.assert_equal(arrived.subjects, BATCH.subjects)
    assert not arrived.shared["msy"].flags.writeable
