#!/usr/bin/env bash
# Unpacks the node's Debian packages into the cache, and puts their programs in one folder, node/bin.
set -euo pipefail
# shellcheck source=scripts/env.sh
source "$(dirname "$0")/../env.sh"

list=$TOWLINE_ROOT/tests/packages/node/unpacked.txt
folder=$TOWLINE_CACHE/node
files=$folder/files
wanted=$(cat "$list" "$0" | sha256sum)
[[ $(cat "$folder/installed" 2>/dev/null) != "$wanted" ]] || exit 0

command -v apt-get >/dev/null || { echo "The node's programs are Debian 12's, so apt-get is needed." >&2 && exit 1; }
read -r -a packages <<<"$(sed 's/#.*//' "$list" | xargs)"
echo "Unpacking into $folder (once, under a minute): ${packages[*]}"
rm -rf "$folder"
mkdir -p "$folder/bin" "$folder/apt/lists/partial"
cd "$folder/apt"
# With package lists of its own, apt needs no root and leaves the machine's alone.
apt=(apt-get -qq -o "Dir::State::Lists=$PWD/lists" -o "Dir::Cache=$PWD" -o "APT::Sandbox::User=$(id -un)")
"${apt[@]}" update
"${apt[@]}" download "${packages[@]}"
for package in *.deb; do
  dpkg-deb --extract "$package" "$files"
done
cd "$folder/bin"
rm -rf "$folder/apt"

ln -s "$files"/bin/busybox "$files"/usr/bin/{containerd,containerd-shim-runc-v2,ctr} .
ln -s "$files"/usr/lib/cni/{host-local,loopback,ptp} .

# Writes the command NAME, which runs PROGRAM with the unpacked libraries.
wrap() {
  local name=$1 program=$2 arguments=${3:-} libraries
  libraries=$(echo "$files"/usr/lib/*-linux-gnu)
  cat >"$name" <<EOF
#!/bin/sh
LD_LIBRARY_PATH='$libraries' XTABLES_LIBDIR='$libraries/xtables' exec '$files/$program' $arguments "\$@"
EOF
  chmod +x "$name"
}
wrap crun usr/bin/crun --cgroup-manager=disabled
wrap conntrack usr/sbin/conntrack
wrap nft usr/sbin/nft
for name in {iptables,ip6tables}{,-save,-restore}; do
  wrap "$name" usr/sbin/xtables-nft-multi "$name"
done

# Last, so that an interrupted run leaves nothing that looks finished.
echo "$wanted" >"$folder/installed"
