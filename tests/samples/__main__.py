import json

import dynastruct
from dynastruct_core.contract.catalog import KINDS
from dynastruct_core.contract.stored.entries import FORMAT
from dynastruct_core.engine.interface import Call
from dynastruct_core.engine.local import checkpoints
from dynastruct_core.engine.receipts import Idempotency
from tests.samples import FOLDER, content_of
from tests.support import engine_of, instance_of
from tests.support.workloads import ALL_WORKLOADS

folder = FOLDER / f"format-{FORMAT}"
with dynastruct.open(folder / "data") as db:
    for name, workload in ALL_WORKLOADS.items():
        if name in workload.collection(db):
            continue
        # Each file gets a checkpoint, then a journal with a clear, a receipt and every kind of effect.
        handle, kind = workload.run(workload.create(db, name), 1, 5), KINDS[workload.kind]
        checkpoints.write_checkpoint(instance_of(handle))
        engine_of(db).execute(
            Call(kind, name, kind.operation("clear"), {}, idempotency=Idempotency("key", "digest"))
        )
        workload.run(handle, 2, 25).backup(folder / f"{name}.dynastruct")
        (folder / f"{name}.json").write_text(json.dumps(content_of(db, handle.info())) + "\n")
(folder / "data/LOCK").unlink(missing_ok=True)
