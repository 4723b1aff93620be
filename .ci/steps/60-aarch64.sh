step "The vector code for AArch64, under qemu-user"
PATH=$root/.venv/bin:$PATH tools/test-aarch64 --quick
