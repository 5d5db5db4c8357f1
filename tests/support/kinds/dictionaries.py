from tests.support.kinds.maps import Expiring, Maps

WORKLOADS = {
    "dictionaries": Maps("dictionaries", {"keys": "str", "values": "int"}),
    "dictionaries-bits": Maps("dictionaries", {"keys": "bits", "values": "str"}),
    "dictionaries-expiring": Expiring("dictionaries", {"keys": "bytes", "values": "str", "expiring": True}),
}
