"""The `quatgpu` executable. It stands outside the package, so that it runs before any import."""

import gc


def run() -> int:
    # Collecting while modules load, and again at exit, would slow a large command by a tenth.
    gc.disable()
    # glibc keeps freed blocks up to the size of the largest that it has seen. Otherwise each chunk
    # of text would fault its pages in afresh, which costs another tenth. These are never touched.
    bytes(24 << 20)
    from quatgpu._cli import main

    gc.freeze()
    gc.set_threshold(100_000)  # A format's library is imported later.
    gc.enable()
    try:
        return main()
    finally:
        gc.freeze()
