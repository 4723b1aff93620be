# The tests open every GLB that they write in Assimp, as an independent reader.
step "Assimp"
if ! command -v assimp >/dev/null; then
    as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends assimp-utils >/dev/null
fi
assimp version | grep Version
