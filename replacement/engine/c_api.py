"""The functions of CPython's C API that kernels call. To them an object is its address."""

import ctypes
from typing import Any

from numba import types

from mustache_base import tricks


def _function(name: str, result: Any, arguments: int) -> Any:
    getattr(ctypes.pythonapi, name)  # raises if it is missing, where LLVM would end the process
    return types.ExternalFunction(name, result(*[types.int64] * arguments))


take_lock = _function("PyGILState_Ensure", types.intc, 0)
release_lock = types.ExternalFunction("PyGILState_Release", types.void(types.intc))
call_method = _function("PyObject_VectorcallMethod", types.int64, 4)
set_attribute = _function("PyObject_SetAttr", types.intc, 3)
allocate = _function("PyType_GenericAlloc", types.int64, 2)
set_in_tuple = _function("PyTuple_SetItem", types.intc, 3)
set_in_list = _function("PyList_SetItem", types.intc, 3)
new_int = _function("PyLong_FromUnsignedLongLong", types.int64, 1)
new_bool = _function("PyBool_FromLong", types.int64, 1)
as_int = _function("PyNumber_Index", types.int64, 1)
unsigned = _function("PyLong_AsSize_t", types.int64, 1)  # quicker than its LongLong twin
signed = _function("PyLong_AsLongLong", types.int64, 1)
release = _function("Py_DecRef", types.void, 1)
has_error = _function("PyErr_Occurred", types.int64, 0)
clear_error = _function("PyErr_Clear", types.void, 0)
fetch_error = _function("PyErr_Fetch", types.void, 3)
as_index = _function("PyNumber_AsSsize_t", types.int64, 2)
unpack_slice = _function("PySlice_Unpack", types.intc, 4)
clip_slice = _function("PySlice_AdjustIndices", types.int64, 4)
new_list = _function("PyList_New", types.int64, 1)
call_one = _function("PyObject_CallOneArg", types.int64, 2)
FINDS_METHODS = tricks.works(
    lambda: ctypes.pythonapi._PyObject_GetMethod,
    "Python policies run a little more slowly",
    "use CPython 3.11",
)
"""That function is private to CPython. Without it, an empty hook is called like any other."""
find_method = _function("_PyObject_GetMethod" if FINDS_METHODS else "Py_FatalError", types.intc, 3)
restore_error = ctypes.PYFUNCTYPE(None, *[ctypes.c_void_p] * 3)(("PyErr_Restore", ctypes.pythonapi))
