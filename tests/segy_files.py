"""SEG-Y files written by segyio, as a reference that shares no code with the reader."""

import struct

import numpy as np
import segyio


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype("f4")


def make_segy(path, values, fields=(), code=5, endian="big", interval=4000, binary=(), text=""):
    """`fields` maps a trace header's byte to one number, or to one for each trace."""
    spec = segyio.spec()
    spec.samples, spec.tracecount = range(values.shape[1]), len(values)
    spec.format, spec.endian = code, endian
    fields = {115: values.shape[1], 117: interval} | dict(fields)
    columns = {byte: np.broadcast_to(numbers, len(values)) for byte, numbers in fields.items()}
    with segyio.create(path, spec) as file:
        if text:
            file.text[0] = segyio.tools.create_text_header({1: text})
        file.bin.update({3217: interval} | dict(binary))
        for index, trace in enumerate(values):
            file.header[index] = {byte: int(column[index]) for byte, column in columns.items()}
            file.trace[index] = trace.astype(file.dtype)
    return path


def make_volume(path, mask, samples=20, places=(189, 193), **options):
    """Inlines from 100 in steps of 2 and crosslines from 300. It returns the live traces."""
    rows, columns = np.nonzero(mask)
    values = noise(len(rows), samples)
    fields = dict(zip(places, (100 + 2 * rows, 300 + columns), strict=True))
    make_segy(path, values, fields, **options)
    return values


def with_holes():
    mask = np.ones((6, 7), bool)
    mask[[0, 0, 2, 3, 5], [0, 1, 3, 3, 6]] = False
    return mask


def patch(path, byte, code, value):
    content = bytearray(path.read_bytes())
    struct.pack_into(code, content, byte - 1, value)
    path.write_bytes(content)


def in_segyio(path, endian="big"):
    """The samples, and the trace headers by byte."""
    opener = segyio.su.open if str(path).endswith(".su") else segyio.open
    with opener(str(path), ignore_geometry=True, endian=endian) as file:
        fields = {
            byte: file.attributes(byte)[:].tolist() for byte in segyio.tracefield.keys.values()
        }
        return file.trace.raw[:], fields


def make_seg2(path, values, strings, shared=(), code=4, order="<"):
    """SEG-2 after Pullan (1990). `strings` has a dict for each trace, and `values` may be words."""

    def block(pairs):
        texts = [f"{key} {value}".encode() + b"\0" for key, value in dict(pairs).items()]
        content = b"".join(struct.pack(f"{order}H", len(text) + 2) + text for text in texts)
        return content + bytes(4 - len(content) % 4 + 4)

    dtype = order + {1: "i2", 2: "i4", 3: "u2", 4: "f4", 5: "f8"}[code]
    head = struct.pack(f"{order}4H", 0x3A55, 1, 4 * len(values), len(values)) + b"\1\0\0\1\n\0"
    pointers, body = [], block(shared)
    for trace, own in zip(values, strings, strict=True):
        pointers.append(32 + 4 * len(values) + len(body))
        data, text = np.asarray(trace).astype(dtype).tobytes(), block(own)
        count = len(trace) * 4 // 5 if code == 3 else len(trace)
        fixed = struct.pack(f"{order}HHIIB", 0x4422, 32 + len(text), len(data), count, code)
        body += fixed.ljust(32, b"\0") + text + data
    path.write_bytes(head.ljust(32, b"\0") + np.array(pointers, f"{order}u4").tobytes() + body)
    return path
