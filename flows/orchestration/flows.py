"""The entry points by which deployments find the flows, which are written in flows/*.py."""

from paxcast.flows import repairs
from paxcast.flows.acknowledge import acknowledge as _acknowledge
from paxcast.flows.compare import compare as _compare
from paxcast.flows.impact import impact as _impact
from paxcast.flows.ingest import ingest as _ingest
from paxcast.flows.nightly import backfill as _backfill
from paxcast.flows.nightly import nightly as _nightly
from paxcast.flows.nightly import reissue as _reissue
from paxcast.flows.remove import remove as _remove
from paxcast.flows.rename import rename as _rename
from paxcast.flows.replay import replay as _replay
from paxcast.flows.undo import undo as _undo
from paxcast.flows.verify import verify as _verify
from paxcast.flows.what_if import what_if as _what_if

nightly = _nightly.as_flow
backfill = _backfill.as_flow
ingest = _ingest.as_flow
retraining = repairs.retraining.as_flow
model_selection = repairs.model_selection.as_flow
error_predictor_training = repairs.error_predictor_training.as_flow
rollback = repairs.rollback.as_flow
acknowledge = _acknowledge.as_flow
replay = _replay.as_flow
verify = _verify.as_flow
undo = _undo.as_flow
reissue = _reissue.as_flow
rename = _rename.as_flow
remove = _remove.as_flow
compare = _compare.as_flow
what_if = _what_if.as_flow
impact = _impact.as_flow
