# The tests open every GLB that they write in Assimp, as an independent reader.
step "Assimp"
if ! command -v assimp >/dev/null && command -v apt-get >/dev/null; then
    as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo --non-interactive)
    "${as_root[@]}" apt-get update -qq &&
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -qq --no-install-recommends assimp-utils >/dev/null || true
fi
if command -v assimp >/dev/null; then
    assimp version | grep Version
else
    skip "opening GLB files in Assimp: assimp-utils could not be installed"
fi
