"""Writers of BCI2000's .dat files and MATLAB 7.3's HDF5 files, made from the formats' descriptions."""

from uuid import uuid4

import h5py
import numpy as np
from scipy.io import savemat

BCI2000_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}


def make_bci2000(numbers, states, parameters, data_format="int16", version="1.1", first_bit=0):
    """Return a file's bytes. `numbers` is (samples, channels), and `states` maps names to (bits, values)."""
    lines = ["[ State Vector Definition ] "]
    vectors = [0] * len(numbers)
    position = first_bit
    for name, (n_bits, values) in states.items():
        lines.append(f"{name} {n_bits} 0 {position // 8} {position % 8}")
        vectors = [vector | int(value) << position for vector, value in zip(vectors, values, strict=True)]
        position += n_bits
    lines.append("[ Parameter Definition ] ")
    for name, value in parameters.items():
        if isinstance(value, list):
            texts = [str(item).replace(" ", "%20") or "%" for item in value]
            lines.append(f"Source:Signal%20Properties list {name}= {len(texts)} {' '.join(texts)} 1 % % // x")
        else:
            lines.append(f"Source int {name}= {value} 256Hz 1 % // a = b")

    n_bytes = -(-position // 8)
    first_line = f"HeaderLen= ###### SourceCh= {numbers.shape[1]} StatevectorLen= {n_bytes}"
    if version == "1.1":
        first_line = f"BCI2000V= 1.1 {first_line} DataFormat= {data_format}"
    header = "\r\n".join([first_line, *lines, "", ""]).encode()
    header = header.replace(b"######", b"%6d" % len(header))
    rows = numbers.astype(BCI2000_TYPES[data_format])
    records = [row.tobytes() + v.to_bytes(n_bytes, "little") for row, v in zip(rows, vectors, strict=True)]
    return header + b"".join(records)


def cell(*items):
    """Make a MATLAB cell array of one row."""
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def struct_array(*structs):
    """Make a MATLAB struct array of dicts with the same keys."""
    array = np.empty(len(structs), [(name, object) for name in structs[0]])
    for index, fields in enumerate(structs):
        for name, value in fields.items():
            array[name][index] = value
    return array


def write_mat(path, variables, version="5"):
    """Write numbers, texts, cells, structs (as dicts) and struct arrays."""
    if version == "5":
        savemat(path, variables)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, value in variables.items():
            _write_hdf5(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def _write_hdf5(parent, name, value):
    if isinstance(value, dict):
        item, matlab_class = parent.create_group(name), "struct"
        for field, content in value.items():
            _write_hdf5(item, field, content)
    elif isinstance(value, str):
        item, matlab_class = parent.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"), "char"
    elif np.asarray(value).dtype.names:
        item, matlab_class = parent.create_group(name), "struct"
        for field in value.dtype.names:
            _write_references(item, field, value[field])
    elif np.asarray(value).dtype == object:
        item, matlab_class = _write_references(parent, name, value), "cell"
    elif np.size(value) == 0:
        item, matlab_class = parent.create_dataset(name, data=[0, 0]), "double"
        item.attrs["MATLAB_empty"] = 1
    else:
        item, matlab_class = parent.create_dataset(name, data=np.atleast_2d(value).T), "double"
    item.attrs["MATLAB_class"] = np.bytes_(matlab_class)
    return item


def _write_references(parent, name, items):
    store = parent.file["#refs#"]
    references = [_write_hdf5(store, uuid4().hex, item).ref for item in items.ravel(order="F")]
    return parent.create_dataset(name, data=np.array(references, h5py.ref_dtype)[:, None])
