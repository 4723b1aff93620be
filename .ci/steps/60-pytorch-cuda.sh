step "PyTorch's CUDA build on the simulated GPU"
if [ -z "${torch_install:-}" ]; then
    skip "PyTorch's CUDA build: the simulated GPU needs Linux on x86-64"
elif ! wait "$torch_install"; then
    tail "$scratch/torch.log"
    skip "PyTorch's CUDA build: it could not be installed"
else
    torch_tests=("$scratch/torch/bin/pytest" -q -p no:cacheprovider tests/cuda_torch)
    # With only what PyTorch brings, and at the same time with CuPy beside it.
    PYTHONPATH=$scratch/cupy "${torch_tests[@]}" -k "not every_call" >"$scratch/torch.log" 2>&1 &
    with_cupy=$!
    "${torch_tests[@]}"
    wait "$with_cupy" || { cat "$scratch/torch.log"; exit 1; }
    tail -1 "$scratch/torch.log"
    rm -rf "$scratch/torch" "$scratch/cupy"
fi
