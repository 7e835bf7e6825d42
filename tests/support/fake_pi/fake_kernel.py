"""The kernel's DMA heap, from which picamera2 takes its buffers, as files in memory."""

import errno
import fcntl
import os

CMA_BYTES = 32_000_000  # Little enough that a configuration at full resolution does not fit.
_HEAP, _ALLOCATE, _SYNC, _SYNC_END = "/dev/dma_heap/", 0xC0184800, 0x40086200, 4
_open, _ioctl = os.open, fcntl.ioctl
_sizes, _readers = {}, {}

# What to call for a buffer's pixels. The hardware writes them for free, so the stub spends that
# time only on a buffer that is read.
unwritten = {}


def install():
    os.open = lambda path, *rest, **named: _open(
        os.devnull if str(path).startswith(_HEAP) else path, *rest, **named
    )
    fcntl.ioctl = _dma_ioctl


def _dma_ioctl(descriptor, request, argument=0):
    if request & 0xFFFFFFFF == _ALLOCATE:
        if sum(_sizes.values()) + argument.len > CMA_BYTES:
            raise OSError(errno.ENOMEM, os.strerror(errno.ENOMEM))
        argument.fd = os.memfd_create("dma")
        os.ftruncate(argument.fd, argument.len)
        _sizes[argument.fd], _readers[argument.fd] = argument.len, 0
    elif descriptor not in _sizes:
        return _ioctl(descriptor, request, argument)
    elif request == _SYNC:
        _readers[descriptor] += -1 if argument.flags & _SYNC_END else 1
        # picamera2 itself is the first reader of every finished buffer.
        if _readers[descriptor] > 1 and descriptor in unwritten:
            with unwritten.pop(descriptor)().open("rb") as file:
                os.lseek(descriptor, 0, os.SEEK_SET)
                os.sendfile(descriptor, file.fileno(), 0, _sizes[descriptor])
    return 0
