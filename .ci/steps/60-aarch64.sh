step "The vector code for AArch64, under qemu-user"
if command -v apt-get >/dev/null; then
    PATH=$root/.venv/bin:$PATH tools/test-aarch64 --quick
else
    skip "the vector code for AArch64: it needs Debian's apt"
fi
