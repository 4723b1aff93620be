"""These need PyTorch's CUDA build. `.ci/steps/60-pytorch-cuda.sh` makes an environment with it."""

from tests import simulator

if simulator.MODE == "absent" or not simulator.has_cuda_torch():
    collect_ignore_glob = ["test_*.py"]
