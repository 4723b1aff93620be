"""CUDA's error codes, which the driver and the runtime share."""

INVALID_VALUE, OUT_OF_MEMORY, INVALID_CONTEXT, INVALID_HANDLE = 1, 2, 201, 400
ILLEGAL_STATE, NOT_READY, LAUNCH_FAILED, NOT_SUPPORTED = 401, 600, 719, 801
CAPTURE_UNSUPPORTED, CAPTURE_INVALIDATED, CAPTURE_UNJOINED = 900, 901, 904
CAPTURE_ISOLATION, CAPTURE_IMPLICIT, CAPTURED_EVENT = 905, 906, 907


class CudaError(Exception):
    """What a real driver would have answered with this code."""

    def __init__(self, code, reason):
        super().__init__(reason)
        self.code = code


class KernelFault(Exception):
    """What a GPU would have trapped on, or silently got wrong."""
