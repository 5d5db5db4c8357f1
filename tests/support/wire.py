import pyarrow as pa

ARROW = "application/vnd.apache.arrow.stream"


def arrow_bytes(compression=None, **columns):
    sink, table = pa.BufferOutputStream(), pa.table(columns)
    with pa.ipc.new_stream(
        sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)
    ) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def arrow_body(compression=None, **columns):
    return {"content": arrow_bytes(compression, **columns), "headers": {"Content-Type": ARROW}}


def problem(response, status, code=None):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    found = response.json()
    assert (found["status"], found["code"]) == (status, code or found["code"])
    return found


def mutate(rng, data):
    """A copy with a few bytes flipped, set to an extreme or cut off."""
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(len(data))
        if rng.random() < 0.6:
            data[at] ^= 1 << rng.randrange(8)
        else:
            extreme = rng.choice([b"\0", b"\xff", b"\x7f", b"\xff\xff\xff\x7f", b"\xff" * 8, b"\0" * 8])
            data[at : at + len(extreme)] = extreme
    return bytes(data[: rng.randrange(len(data))] if rng.random() < 0.05 else data)
