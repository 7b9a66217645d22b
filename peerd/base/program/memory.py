"""Keeping a daemon small, where the allocator is glibc's."""

import ctypes
import gc
import mmap

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8
_TRIM_SECONDS = 30
_TLS_BUFFER_BYTES = 256 << 10  # uvloop's

_libc = ctypes.CDLL(None)
_IS_GLIBC = hasattr(_libc, "malloc_trim")
_libc.malloc.restype = ctypes.c_void_p


def reuse_large_buffers() -> None:
    """By default glibc maps each anew, which costs more than most of what is done with it."""
    if _IS_GLIBC:
        _libc.mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        _libc.mallopt(_M_TRIM_THRESHOLD, 32 << 20)


def clear_room_for_a_connection() -> None:
    """A connection's buffer stays mostly unwritten, yet keeps resident what lay there before it.

    So the block that it is about to get is borrowed, and its pages are given back to the system.
    """
    if _IS_GLIBC and (block := _libc.malloc(_TLS_BUFFER_BYTES)):
        first_page = ctypes.c_void_p(block + -block % mmap.PAGESIZE)
        _libc.madvise(first_page, ctypes.c_size_t(_TLS_BUFFER_BYTES - mmap.PAGESIZE), mmap.MADV_DONTNEED)
        _libc.free(ctypes.c_void_p(block))


async def return_freed_memory() -> None:
    """glibc keeps what closed connections and finished transfers have freed, unless it is asked."""
    import asyncio  # `compute` has no other use for it

    if _IS_GLIBC:
        _libc.mallopt(_M_ARENA_MAX, 1)  # only the main arena is trimmed to its end
        reuse_large_buffers()
        while True:
            await asyncio.sleep(_TRIM_SECONDS)
            gc.collect()  # an idle process allocates too little to set this off
            _libc.malloc_trim(0)
