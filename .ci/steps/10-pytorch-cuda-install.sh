# PyTorch's CUDA build pins its own NVIDIA packages, so it gets an environment to itself. It is
# 5.5 GB, and installs while the other tests run. 60-pytorch-cuda.sh waits for it.
install_cuda_torch() {
    local pip=("$scratch/torch/bin/pip" install --quiet --disable-pip-version-check --no-compile)
    python3 -m venv "$scratch/torch"
    # The stand-ins reach into both libraries, so their versions are fixed.
    "${pip[@]}" --no-deps --target "$scratch/cupy" 'cupy-cuda13x==14.2.*'
    exec "${pip[@]}" "$root" torch==2.14.1 pytest
}

if [ "$(uname -sm)" = "Linux x86_64" ]; then
    install_cuda_torch >"$scratch/torch.log" 2>&1 &
    torch_install=$!
    trap 'kill $(jobs -p) 2>/dev/null || true; wait; rm -rf "$scratch"' EXIT
fi
