"""Keeping an idle daemon small."""

import ctypes
import gc

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8
_TRIM_SECONDS = 30


def reuse_large_buffers() -> None:
    """By default glibc maps each anew, which costs more than most of what is done with it."""
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 32 << 20)


async def return_freed_memory() -> None:
    """glibc keeps what closed connections and finished transfers have freed, unless it is asked."""
    import asyncio  # `compute` has no other use for it

    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.mallopt(_M_ARENA_MAX, 1)  # only the main arena is trimmed to its end
        reuse_large_buffers()
        while True:
            await asyncio.sleep(_TRIM_SECONDS)
            gc.collect()  # an idle process allocates too little to set this off
            libc.malloc_trim(0)
