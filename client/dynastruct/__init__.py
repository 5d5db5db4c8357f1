"""The Dynastruct SDK: one API over a server, a server from asyncio, or a database inside this process.

>>> import dynastruct
>>> with dynastruct.open() as db:
...     db.forests.create("net").insert([(1, 2), (2, 1)]).status
['inserted', 'exists']
"""

from dynastruct._changes import Change
from dynastruct._connect import connect, connect_async, open
from dynastruct._database import AsyncDatabase, Database
from dynastruct._files.reports import (
    AllocationReport,
    ExportReport,
    InvalidFile,
    LoadReport,
    PlanReport,
    Preview,
)
from dynastruct._handles.allocators import Allocator, AsyncAllocator
from dynastruct._handles.arrays import Array, AsyncArray
from dynastruct._handles.forests import AsyncForest, Forest
from dynastruct._handles.graphs import AsyncGraph, Graph
from dynastruct._handles.maps import AsyncCuckooTable, AsyncMap, CuckooTable, Map
from dynastruct._handles.meshes import AsyncMesh, Mesh
from dynastruct._handles.placements import AsyncPlacement, Placement
from dynastruct._handles.routers import AsyncRouter, Router
from dynastruct._handles.sets import AsyncOrderedSet, OrderedSet
from dynastruct._handles.trees import AsyncTree, Tree
from dynastruct._place import place
from dynastruct._reply import Reply
from dynastruct_core import __version__
from dynastruct_core.contract.errors import (
    Busy,
    ChangesExpired,
    Conflict,
    CursorExpired,
    Damaged,
    DiskFull,
    DynastructError,
    Forbidden,
    InDoubt,
    Invalid,
    NotFound,
    OutOfMemory,
    PartlyApplied,
    RevisionChanged,
    Timeout,
    TooLarge,
    Unauthorized,
    Unavailable,
    UnsupportedMediaType,
)
from dynastruct_core.contract.replies import CheckReport, Info, ServerInfo

__all__ = [
    "AllocationReport",
    "Allocator",
    "Array",
    "AsyncAllocator",
    "AsyncArray",
    "AsyncCuckooTable",
    "AsyncDatabase",
    "AsyncForest",
    "AsyncGraph",
    "AsyncMap",
    "AsyncMesh",
    "AsyncOrderedSet",
    "AsyncPlacement",
    "AsyncRouter",
    "AsyncTree",
    "Busy",
    "Change",
    "ChangesExpired",
    "CheckReport",
    "Conflict",
    "CuckooTable",
    "CursorExpired",
    "Damaged",
    "Database",
    "DiskFull",
    "DynastructError",
    "ExportReport",
    "Forbidden",
    "Forest",
    "Graph",
    "InDoubt",
    "Info",
    "Invalid",
    "InvalidFile",
    "LoadReport",
    "Map",
    "Mesh",
    "NotFound",
    "OrderedSet",
    "OutOfMemory",
    "PartlyApplied",
    "Placement",
    "PlanReport",
    "Preview",
    "Reply",
    "RevisionChanged",
    "Router",
    "ServerInfo",
    "Timeout",
    "TooLarge",
    "Tree",
    "Unauthorized",
    "Unavailable",
    "UnsupportedMediaType",
    "__version__",
    "connect",
    "connect_async",
    "open",
    "place",
]
