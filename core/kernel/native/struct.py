"""Records that Python and the kernels share, passed as one pointer.

With NumPy arrays, Numba passes seven words and counts a reference for each array at every call, and tests
for a negative index at every access. A `Struct` needs none of that, so a move can be many small functions.
Python sees its fields as NumPy arrays and numbers. Compiled code sees bare buffers whose items are widened
to 64 bits when read, and checks every index when NUMBA_BOUNDSCHECK=1.
"""

import operator
from typing import Annotated, Any, ClassVar, get_origin

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numpy.typing import NDArray

U16 = Annotated[NDArray[np.uint16], np.uint16]
I32 = Annotated[NDArray[np.int32], np.int32]
I64 = Annotated[NDArray[np.int64], np.int64]
U64 = Annotated[NDArray[np.uint64], np.uint64]
F64 = Annotated[NDArray[np.float64], np.float64]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}
_WORD = ir.IntType(64)


class BufferType(types.Type):
    """A one-dimensional array as a pointer and a length."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Buffer({dtype})")

    @property
    def item(self) -> Any:
        """The Numba type of an item once it is read."""
        return types.int64 if self.dtype in (types.uint16, types.int32) else self.dtype


class StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        self.fields = fields  # name -> (first word, type)
        super().__init__(name)


def numba_type(annotation: Any) -> Any:
    if get_origin(annotation) is Annotated:
        item = annotation.__metadata__[0]
        return BufferType(item._numba_type_ if issubclass(item, Struct) else from_dtype(np.dtype(item)))
    return _SCALARS.get(annotation) or annotation._numba_type_


class Struct:
    """Subclasses annotate each field as an array (such as `I32`), a struct, int, float or bool.

    A list of structs is spelt `Annotated[list[Foo], Foo]`: mypy reads the first part, and `numba_type` the second.
    Arrays and lists start empty, numbers start at zero, and structs must be given. Compiled code assigns only numbers.
    """

    _numba_type_: ClassVar[StructType]
    _size: ClassVar[int]
    # Python's accessors use these two, since comparing Numba's types is slow.
    _arrays: ClassVar[dict[str, np.dtype[Any]]]  # each array's dtype
    _numbers: ClassVar[dict[str, tuple[np.dtype[Any], int]]]  # each number's dtype, and its index in such a view

    def __init_subclass__(cls) -> None:
        fields, word = {}, 0
        cls._arrays, cls._numbers = {}, {}
        for name, annotation in cls.__annotations__.items():
            kind = numba_type(annotation)
            fields[name] = (word, kind)
            if annotation in _SCALARS:  # a bool is the first byte of its word
                cls._numbers[name] = (np.dtype(kind.name), word * 8 if annotation is bool else word)
            elif isinstance(kind, BufferType) and not isinstance(kind.dtype, StructType):
                cls._arrays[name] = np.dtype(kind.dtype.name)
            word += 2 if isinstance(kind, BufferType) else 1  # a buffer is a pointer and a length
        cls._numba_type_, cls._size = StructType(f"{cls.__module__}.{cls.__name__}", fields), word

    def __init__(self, **values: Any) -> None:
        words = np.zeros(self._size, np.int64)
        self.__dict__.update(_words=words, address=words.ctypes.data)
        for name, (_, kind) in self._numba_type_.fields.items():
            if name not in values and name not in self._numbers:
                if type(kind) is StructType:
                    raise TypeError(f"{type(self).__name__} needs its {name}")
                setattr(self, name, ())
        for name, value in values.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        word, kind = self._numba_type_.fields[name]
        if name in self._numbers:
            dtype, index = self._numbers[name]
            self._words.view(dtype)[index] = value
        elif name in self._arrays:
            array = self.__dict__[name] = np.ascontiguousarray(value, self._arrays[name]).reshape(-1)
            self._words[word], self._words[word + 1] = array.ctypes.data, len(array)
        elif type(kind) is StructType:
            self.__dict__[name] = value
            self._words[word] = value.address
        else:  # a list of structs
            addresses = np.array([struct.address for struct in value], np.int64)
            self.__dict__.update({name: list(value), f"_{name}_addresses": addresses})
            self._words[word], self._words[word + 1] = addresses.ctypes.data, len(addresses)

    def __getattr__(self, name: str) -> Any:  # of the fields, only numbers get here: the others are in `__dict__`
        if name not in self._numbers:
            raise AttributeError(name)
        dtype, index = self._numbers[name]
        return self._words.view(dtype).item(index)

    def __reduce__(self) -> Any:
        raise TypeError("A struct holds addresses, so it cannot be copied or pickled. Take a snapshot.")


# The rest teaches Numba the two types. A model is a type's machine layout, and `unbox` converts from Python. Each
# operation then has a template (`infer_...`) that gives its types, and a function (`lower_...`) that emits its LLVM.
# Calling a Numba type builds a signature: `result_type(*argument_types)`.
register_model(StructType)(models.OpaqueModel)


@register_model(BufferType)
class _BufferModel(models.StructModel):
    def __init__(self, manager: Any, kind: BufferType) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("size", types.int64)])


@unbox(StructType)
def _unbox(kind: Any, struct: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(struct, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer, is_error=c.pyapi.c_api_error())


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def resolve(self, value: Any, attr: str) -> Any:
        return value.fields[attr][1] if attr in value.fields else None


def _word(context: Any, builder: Any, struct: Any, word: int, kind: Any) -> Any:
    """Return the address of a struct's word, as a pointer to `kind`."""
    pointer = builder.gep(builder.bitcast(struct, _WORD.as_pointer()), [_WORD(word)], inbounds=True)
    return builder.bitcast(pointer, context.get_data_type(kind).as_pointer())


def _load_fixed(context: Any, builder: Any, struct: Any, word: int, kind: Any) -> Any:
    """Load a word that only Python changes, which lets LLVM keep it in a register across stores."""
    value = builder.load(_word(context, builder, struct, word, kind))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, kind: StructType, struct: Any, name: str) -> Any:
    word, field = kind.fields[name]
    if isinstance(field, StructType):
        return _load_fixed(context, builder, struct, word, field)
    if isinstance(field, BufferType):
        buffer = cgutils.create_struct_proxy(field)(context, builder)
        buffer.data = _load_fixed(context, builder, struct, word, types.CPointer(field.dtype))
        buffer.size = _load_fixed(context, builder, struct, word + 1, types.int64)
        return buffer._getvalue()
    return context.unpack_value(builder, field, _word(context, builder, struct, word, field))


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    word, field = sig.args[0].fields[name]
    if field not in _SCALARS.values():
        raise TypeError(f"compiled code cannot assign the field {name}")
    value = context.cast(builder, args[1], sig.args[1], field)
    context.pack_value(builder, field, value, _word(context, builder, args[0], word, field))


def _item(context: Any, builder: Any, buffer: Any, index: Any) -> Any:
    """Return the address of `buffer[index]`. A buffer's value 0 is its pointer, and value 1 its length."""
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.extract_value(buffer, 1))
    return builder.gep(builder.extract_value(buffer, 0), [index], inbounds=True)


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], BufferType) and isinstance(args[1], types.Integer):
            return args[0].item(args[0], types.int64)  # the signature (buffer, index) -> item


@lower_builtin(operator.getitem, BufferType, types.int64)
def _get_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return context.cast(builder, builder.load(_item(context, builder, *args)), sig.args[0].dtype, sig.return_type)


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], BufferType) and isinstance(args[1], types.Integer):
            return types.none(args[0], types.int64, args[0].item)


@lower_builtin(operator.setitem, BufferType, types.int64, types.Number)
def _set_item(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    value = context.cast(builder, args[2], sig.args[2], sig.args[0].dtype)
    builder.store(value, _item(context, builder, args[0], args[1]))
    return context.get_dummy_value()


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, args: Any, kws: Any) -> Any:
        if isinstance(args[0], BufferType):
            return types.int64(args[0])


@lower_builtin(len, BufferType)
def _length(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)
